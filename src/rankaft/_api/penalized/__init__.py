"""The penalised path that users hold. `_penalized` computes it."""
