"""Problems with known answers, and independent checks of answers. The tests and the benchmarks both use them."""
