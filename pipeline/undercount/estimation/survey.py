"""The models that a table supports when its last list is a weighted survey."""

from undercount.errors import InputError
from undercount.estimation.model import Model


def register_term(model: Model) -> int:
    """The term that joins every list but the survey."""
    return model.all_lists >> 1


def is_supported(model: Model) -> bool:
    """Only then does the estimate not depend on the scale that the weights have in the table."""
    registers = register_term(model)
    joined = any(term & registers and term & (registers + 1) for term in model.terms)
    return registers in model.terms and not joined and not model.equal


def check_survey_model(model: Model) -> None:
    if not is_supported(model):
        simplest = Model(model.lists, ()).generated_by([register_term(model)])
        raise InputError(
            f"The design of the survey {model.lists[-1]!r} cannot support the model {model.text}: the "
            "registers must all be in one term, and the survey in none with a register. "
            f'Use "{simplest.text}", a formula that adds covariates to it, or bic.'
        )
