"""DNS traffic steering: the shared model, and what runs close to users."""
