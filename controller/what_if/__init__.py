"""What a change would do to the plan, worked out without publishing anything.

A `question` lists the changes, `inputs` applies them, and `trials` plans with and without them. `runner` does
that in a process of its own.
"""
