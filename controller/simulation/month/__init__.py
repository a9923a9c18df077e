"""A month of demand under quotas and bills: as steering plans it, and at best in hindsight."""
