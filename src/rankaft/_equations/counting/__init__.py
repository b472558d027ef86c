"""Equations that are sums over risk sets, with a product-limit F̂."""
