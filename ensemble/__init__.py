"""Large, resumable ensembles of ecological stability models."""

from ensemble.campaign.job import Output, Parameter, job
from ensemble.campaign.seeds import generator
from ensemble.errors import DamageError, EnsembleError, InputError

__all__ = ["DamageError", "EnsembleError", "InputError", "Output", "Parameter", "generator", "job"]
