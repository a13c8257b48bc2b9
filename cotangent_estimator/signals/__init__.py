"""Arrays of samples, and what they show. `init`, `tune` and the diagnosis share these."""
