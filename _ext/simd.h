/* Reductions, which a compiler may not vectorise by itself because it would have to reorder
 * sums. Each is written once over `lanes`, the doubles of one vector register. */
#ifndef ASTRAL_SIMD_H
#define ASTRAL_SIMD_H

#include <math.h>
#include <stddef.h>
#include <string.h>

/* A SPECIALISED function is inlined, so that its branches on constant arguments vanish. */
#if defined(__GNUC__) || defined(__clang__)
#define PREFETCH(p) __builtin_prefetch(p)
#define SPECIALISED static inline __attribute__((always_inline))
#else
#define PREFETCH(p) ((void)(p))
#define SPECIALISED static __forceinline
#endif

#if defined(__AVX2__)
#include "lanes/avx2.h"
#elif defined(__aarch64__) || defined(_M_ARM64)
#include "lanes/neon.h"
#else
#include "lanes/plain.h"
#endif

/* An array that a loop writes and nothing else overlaps. Compilers give up on vectorising
 * a loop with many arrays unless they are told. */
typedef double *__restrict Output;

/* Run BODY(count) on entries [i, n), of which it takes `count` from i on. */
#define OVER_LANES(BODY) \
    for (; i + WIDTH <= n; i += WIDTH) { BODY(WIDTH) } \
    if (i < n) { BODY(n - i) }
#define WHOLE(p) v_load((p) + i, WIDTH)

/* A row of the L-BFGS history holds floats if it is `narrow`, and else doubles. */
static inline void *row_from(const void *row, ptrdiff_t start, int narrow) {
    return (char *)row + start * (ptrdiff_t)(narrow ? sizeof(float) : sizeof(double));
}
SPECIALISED lanes v_read(const void *row, ptrdiff_t i, ptrdiff_t count, int narrow) {
    return narrow ? v_load_floats((const float *)row + i, count)
                  : v_load((const double *)row + i, count);
}
/* Returns what the row then holds. */
SPECIALISED lanes v_write(void *row, ptrdiff_t i, ptrdiff_t count, int narrow, lanes v) {
    if (narrow) return v_store_floats((float *)row + i, count, v);
    v_store((double *)row + i, count, v);
    return v;
}

static inline double v_sum(lanes v) {
    double sums[4];
    v_sums(v, v, v, v, sums);
    return sums[0];
}

/* The largest of `top` and the lanes. */
static inline double v_top(lanes v, double top) {
    double tops[WIDTH];
    v_store(tops, WIDTH, v);
    for (int j = 0; j < WIDTH; j++) top = tops[j] > top ? tops[j] : top;
    return top;
}

static inline double dot(const double *a, const double *b, ptrdiff_t n) {
    lanes s0 = v_all(0), s1 = s0, s2 = s0, s3 = s0;
    double sums[4];
    ptrdiff_t i = 0;
    for (; i + 4 * WIDTH <= n; i += 4 * WIDTH) {
        s0 = v_fma(WHOLE(a), WHOLE(b), s0);
        s1 = v_fma(WHOLE(a + WIDTH), WHOLE(b + WIDTH), s1);
        s2 = v_fma(WHOLE(a + 2 * WIDTH), WHOLE(b + 2 * WIDTH), s2);
        s3 = v_fma(WHOLE(a + 3 * WIDTH), WHOLE(b + 3 * WIDTH), s3);
    }
#define BODY(count) s0 = v_fma(v_load(a + i, count), v_load(b + i, count), s0);
    OVER_LANES(BODY)
#undef BODY
    v_sums(s0, s1, s2, s3, sums);
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

static inline double total(const double *a, ptrdiff_t n) {
    lanes s0 = v_all(0), s1 = s0, s2 = s0, s3 = s0;
    double sums[4];
    ptrdiff_t i = 0;
    for (; i + 4 * WIDTH <= n; i += 4 * WIDTH) {
        s0 = v_add(WHOLE(a), s0);
        s1 = v_add(WHOLE(a + WIDTH), s1);
        s2 = v_add(WHOLE(a + 2 * WIDTH), s2);
        s3 = v_add(WHOLE(a + 3 * WIDTH), s3);
    }
#define BODY(count) s0 = v_add(v_load(a + i, count), s0);
    OVER_LANES(BODY)
#undef BODY
    v_sums(s0, s1, s2, s3, sums);
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* The largest magnitude. NaNs are passed over. */
static inline double largest(const double *a, ptrdiff_t n) {
    lanes t0 = v_all(0), t1 = t0, t2 = t0, t3 = t0;
    ptrdiff_t i = 0;
    for (; i + 4 * WIDTH <= n; i += 4 * WIDTH) {
        t0 = v_max(t0, v_abs(WHOLE(a)));
        t1 = v_max(t1, v_abs(WHOLE(a + WIDTH)));
        t2 = v_max(t2, v_abs(WHOLE(a + 2 * WIDTH)));
        t3 = v_max(t3, v_abs(WHOLE(a + 3 * WIDTH)));
    }
#define BODY(count) t0 = v_max(t0, v_abs(v_load(a + i, count)));
    OVER_LANES(BODY)
#undef BODY
    return v_top(v_max(v_max(t0, t1), v_max(t2, t3)), 0);
}

/* Whether each entry is zero, as a byte. */
static inline void flag_zeros(const double *a, ptrdiff_t n, unsigned char *flags) {
    ptrdiff_t i = 0;
#define BODY(count) v_store_flags(flags + i, count, v_unless(v_load(a + i, count), v_all(1)));
    OVER_LANES(BODY)
#undef BODY
}

#endif
