"""The models behind the scenarios in which caches cooperate."""
