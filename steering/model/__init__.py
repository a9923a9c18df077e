"""Plain data that every part shares. No I/O."""
