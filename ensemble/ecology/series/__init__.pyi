from .estimation import estimate_recovery as estimate_recovery
from .estimation import expected_squared_deviation as expected_squared_deviation
from .heterogeneity import check_heterogeneity as check_heterogeneity
from .scaling import harmonise_studies as harmonise_studies
from .scaling import scale_disturbance as scale_disturbance
from .scaling import scale_resilience as scale_resilience
from .scaling import scale_variance as scale_variance
from .simulation import simulate_pulses as simulate_pulses
