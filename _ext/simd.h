/* The reductions that a compiler may not vectorise by itself, because it would have to
 * reorder sums. Each is written once over `lanes`: four doubles with AVX2, else two. */
#ifndef ASTRAL_SIMD_H
#define ASTRAL_SIMD_H

#include <math.h>
#include <stddef.h>
#include <string.h>

#ifdef __AVX2__
#include <immintrin.h>
#define WIDTH 4
typedef __m256d lanes;
static inline __m256i first_lanes(ptrdiff_t n) {
    return _mm256_cmpgt_epi64(_mm256_set1_epi64x(n), _mm256_set_epi64x(3, 2, 1, 0));
}
static inline lanes v_all(double a) { return _mm256_set1_pd(a); }
static inline lanes v_load(const double *p) { return _mm256_loadu_pd(p); }
static inline void v_store(double *p, lanes a) { _mm256_storeu_pd(p, a); }
static inline lanes v_load_tail(const double *p, ptrdiff_t n) {
    return _mm256_maskload_pd(p, first_lanes(n));
}
static inline lanes v_add(lanes a, lanes b) { return _mm256_add_pd(a, b); }
static inline lanes v_mul(lanes a, lanes b) { return _mm256_mul_pd(a, b); }
static inline lanes v_fma(lanes a, lanes b, lanes c) { return _mm256_fmadd_pd(a, b, c); }
static inline lanes v_max_abs(lanes a, lanes top) {
    return _mm256_max_pd(_mm256_andnot_pd(v_all(-0.0), a), top);
}
static inline void v_sums(lanes a, lanes b, lanes c, lanes d, double *out) {
    lanes ab = _mm256_hadd_pd(a, b), cd = _mm256_hadd_pd(c, d);
    v_store(out, v_add(_mm256_blend_pd(ab, cd, 12), _mm256_permute2f128_pd(ab, cd, 0x21)));
}
#else
#define WIDTH 2
typedef struct { double a, b; } lanes;
static inline lanes v_pair(double a, double b) { lanes v = {a, b}; return v; }
static inline lanes v_all(double a) { return v_pair(a, a); }
static inline lanes v_load(const double *p) { return v_pair(p[0], p[1]); }
static inline void v_store(double *p, lanes v) { p[0] = v.a; p[1] = v.b; }
static inline lanes v_load_tail(const double *p, ptrdiff_t n) { (void)n; return v_pair(*p, 0); }
static inline lanes v_add(lanes u, lanes v) { return v_pair(u.a + v.a, u.b + v.b); }
static inline lanes v_mul(lanes u, lanes v) { return v_pair(u.a * v.a, u.b * v.b); }
static inline lanes v_fma(lanes u, lanes v, lanes w) { return v_add(v_mul(u, v), w); }
static inline lanes v_max_abs(lanes v, lanes top) {
    return v_pair(fabs(v.a) > top.a ? fabs(v.a) : top.a, fabs(v.b) > top.b ? fabs(v.b) : top.b);
}
static inline void v_sums(lanes a, lanes b, lanes c, lanes d, double *out) {
    out[0] = a.a + a.b; out[1] = b.a + b.b; out[2] = c.a + c.b; out[3] = d.a + d.b;
}
#endif

/* An array that a loop writes and nothing else overlaps. Compilers give up on vectorising
 * a loop with many arrays unless they are told. */
typedef double *__restrict Output;

#define WHOLE(p) v_load((p) + i)
#define TAIL(p) v_load_tail((p) + i, n - i)
/* Run BODY(load) over n entries; the last, partial group of lanes is padded with zeros. */
#define OVER_LANES(BODY) \
    for (; i + WIDTH <= n; i += WIDTH) { BODY(WHOLE) } \
    if (i < n) { BODY(TAIL) }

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
#define BODY(load) s0 = v_fma(load(a), load(b), s0);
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
#define BODY(load) s0 = v_add(load(a), s0);
    OVER_LANES(BODY)
#undef BODY
    v_sums(s0, s1, s2, s3, sums);
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* The largest magnitude. NaNs are passed over. */
static inline double largest(const double *a, ptrdiff_t n) {
    lanes t0 = v_all(0), t1 = t0, t2 = t0, t3 = t0;
    double tops[WIDTH], top = 0;
    ptrdiff_t i = 0;
    for (; i + 4 * WIDTH <= n; i += 4 * WIDTH) {
        t0 = v_max_abs(WHOLE(a), t0);
        t1 = v_max_abs(WHOLE(a + WIDTH), t1);
        t2 = v_max_abs(WHOLE(a + 2 * WIDTH), t2);
        t3 = v_max_abs(WHOLE(a + 3 * WIDTH), t3);
    }
#define BODY(load) t0 = v_max_abs(load(a), t0);
    OVER_LANES(BODY)
#undef BODY
    v_store(tops, v_max_abs(v_max_abs(t0, t1), v_max_abs(t2, t3)));
    for (i = 0; i < WIDTH; i++) top = tops[i] > top ? tops[i] : top;
    return top;
}

/* Whether each entry is zero, as a byte. */
static inline void flag_zeros(const double *a, ptrdiff_t n, unsigned char *flags) {
    ptrdiff_t i = 0;
#ifdef __AVX2__
    for (; i + WIDTH <= n; i += WIDTH) {
        unsigned bits = _mm256_movemask_pd(_mm256_cmp_pd(WHOLE(a), v_all(0), _CMP_EQ_OQ));
        unsigned bytes = bits * 0x00204081u & 0x01010101u; /* bit j moves to byte j */
        memcpy(flags + i, &bytes, WIDTH);
    }
#endif
    for (; i < n; i++) flags[i] = a[i] == 0;
}

#endif
