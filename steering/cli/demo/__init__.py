"""`steering demo`: the real service, with a simulated fleet around it."""
