"""What a change would do to the plan, worked out without publishing anything."""
