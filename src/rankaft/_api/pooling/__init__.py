"""One fit for each imputed table, pooled by Rubin's rules."""
