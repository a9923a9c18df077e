"""The root of the errors that are shown to users."""


class SteeringError(Exception):
    """A failure that the user can mend. The message says where, what and how, and is printed as it is."""
