"""The arithmetic, built for AVX2 and FMA. `_kernels` imports it under its own name."""
