"""The file of a saved model, which docs/format.md describes.

The format is permanent: what one release wrote, every later one must read with the same meaning.
"""
