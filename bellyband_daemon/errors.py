"""Errors that a person can act on."""


class UserError(Exception):
    """Bad arguments, config or input. Shown as one message, with exit status 2."""


class OperationError(Exception):
    """The input was fine but the job could not be done. Shown as one message, with status 1."""


def missing_extra(name: str) -> UserError:
    return UserError(
        f'this needs the {name} extra: in the project\'s folder, run `pip install ".[{name}]"`'
    )
