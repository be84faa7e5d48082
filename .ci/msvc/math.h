/* What our headers use of the C library, for a compiler that has none. */
double fabs(double);
double sqrt(double);
