"""Where the caches' reports differ from the plans, and what the next plan should make of it."""
