/* The reductions that a compiler may not vectorise by itself, because it would have to
 * reorder sums. Each is written once over `lanes`: four doubles with AVX2, else two.
 * A matrix is an array of row pointers, of which columns [start, start + n) are used. */
#ifndef ASTRAL_SIMD_H
#define ASTRAL_SIMD_H

#include <math.h>
#include <stddef.h>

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

#if defined(__GNUC__)
#define PREFETCH(p) __builtin_prefetch(p)
#else
#define PREFETCH(p) ((void)(p))
#endif

#define AT_MOST(a, b) ((a) < (b) ? (a) : (b))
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
    lanes t0 = v_all(0), t1 = t0;
    double tops[WIDTH], top = 0;
    ptrdiff_t i = 0;
    for (; i + 2 * WIDTH <= n; i += 2 * WIDTH) {
        t0 = v_max_abs(WHOLE(a), t0);
        t1 = v_max_abs(WHOLE(a + WIDTH), t1);
    }
#define BODY(load) t0 = v_max_abs(load(a), t0);
    OVER_LANES(BODY)
#undef BODY
    v_store(tops, v_max_abs(t0, t1));
    for (i = 0; i < WIDTH; i++) top = tops[i] > top ? tops[i] : top;
    return top;
}

/* Two differences in one loop, so that all four inputs stream from memory together. */
static inline void subtract_pairs(const double *a, const double *b, double *a_less_b,
                                  const double *c, const double *d, double *c_less_d,
                                  ptrdiff_t n) {
    ptrdiff_t i = 0;
    for (; i + WIDTH <= n; i += WIDTH) {
        v_store(a_less_b + i, v_fma(WHOLE(b), v_all(-1), WHOLE(a)));
        v_store(c_less_d + i, v_fma(WHOLE(d), v_all(-1), WHOLE(c)));
    }
    for (; i < n; i++) {
        a_less_b[i] = a[i] - b[i];
        c_less_d[i] = c[i] - d[i];
    }
}

/* out += A v, for the k rows of A. */
static void project(double *const *rows, ptrdiff_t k, ptrdiff_t start, ptrdiff_t n,
                    const double *v, double *out) {
    for (ptrdiff_t j = 0; j < k; j += 4) {
        const double *r0 = rows[j] + start, *r1 = rows[AT_MOST(j + 1, k - 1)] + start,
                     *r2 = rows[AT_MOST(j + 2, k - 1)] + start,
                     *r3 = rows[AT_MOST(j + 3, k - 1)] + start;
        lanes s0 = v_all(0), s1 = s0, s2 = s0, s3 = s0, x;
        double sums[4];
        ptrdiff_t i = 0;
#define BODY(load) x = load(v); \
        s0 = v_fma(load(r0), x, s0); s1 = v_fma(load(r1), x, s1); \
        s2 = v_fma(load(r2), x, s2); s3 = v_fma(load(r3), x, s3);
        OVER_LANES(BODY)
#undef BODY
        v_sums(s0, s1, s2, s3, sums);
        for (i = 0; i < AT_MOST(4, k - j); i++) out[j + i] += sums[i];
    }
}

/* out = A' c, for the k rows of A. */
static void combine(double *const *rows, ptrdiff_t k, ptrdiff_t start, ptrdiff_t n,
                    const double *c, double *out) {
    ptrdiff_t i = 0, j;
    for (; i + 4 * WIDTH <= n; i += 4 * WIDTH) {
        lanes s0 = v_all(0), s1 = s0, s2 = s0, s3 = s0;
        for (j = 0; j < k; j++) {
            const double *row = rows[j] + start;
            lanes x = v_all(c[j]);
            s0 = v_fma(WHOLE(row), x, s0);
            s1 = v_fma(WHOLE(row + WIDTH), x, s1);
            s2 = v_fma(WHOLE(row + 2 * WIDTH), x, s2);
            s3 = v_fma(WHOLE(row + 3 * WIDTH), x, s3);
        }
        v_store(out + i, s0);
        v_store(out + i + WIDTH, s1);
        v_store(out + i + 2 * WIDTH, s2);
        v_store(out + i + 3 * WIDTH, s3);
    }
    for (; i + WIDTH <= n; i += WIDTH) {
        lanes s = v_all(0);
        for (j = 0; j < k; j++) s = v_fma(WHOLE(rows[j] + start), v_all(c[j]), s);
        v_store(out + i, s);
    }
    if (i < n) {
        lanes s = v_all(0);
        double last[WIDTH];
        for (j = 0; j < k; j++) s = v_fma(TAIL(rows[j] + start), v_all(c[j]), s);
        v_store(last, s);
        for (j = 0; i + j < n; j++) out[i + j] = last[j];
    }
}

/* out += A diag(w) B', for k rows each, in tiles of 2 by 4 that stay in registers.
 * With `upper`, entries below the diagonal of out are left meaningless.
 * Memory would idle meanwhile, so each tile fetches the next block of two of the first
 * `ahead` rows of A. */
static void gram(double *const *a, double *const *b, ptrdiff_t k, ptrdiff_t start, ptrdiff_t n,
                 const double *w, double *out, ptrdiff_t stride, int upper, ptrdiff_t ahead) {
    ptrdiff_t fetched = 0;
    for (ptrdiff_t row = 0; row < k; row += 2) {
        const double *a0 = a[row] + start, *a1 = a[AT_MOST(row + 1, k - 1)] + start;
        for (ptrdiff_t col = upper ? row : 0; col < k; col += 4) {
            const double *b0 = b[col] + start, *b1 = b[AT_MOST(col + 1, k - 1)] + start,
                         *b2 = b[AT_MOST(col + 2, k - 1)] + start,
                         *b3 = b[AT_MOST(col + 3, k - 1)] + start;
            lanes s0 = v_all(0), s1 = s0, s2 = s0, s3 = s0, t0 = s0, t1 = s0, t2 = s0, t3 = s0;
            lanes u, v, x;
            double sums[8], *tile = out + row * stride + col;
            ptrdiff_t i = 0;
            const double *next0 = w, *next1 = w;
            if (fetched < ahead) next0 = a[fetched++] + start + n;
            if (fetched < ahead) next1 = a[fetched++] + start + n;
#define BODY(load) x = load(w); u = v_mul(load(a0), x); v = v_mul(load(a1), x); \
            x = load(b0); s0 = v_fma(u, x, s0); t0 = v_fma(v, x, t0); \
            x = load(b1); s1 = v_fma(u, x, s1); t1 = v_fma(v, x, t1); \
            x = load(b2); s2 = v_fma(u, x, s2); t2 = v_fma(v, x, t2); \
            x = load(b3); s3 = v_fma(u, x, s3); t3 = v_fma(v, x, t3);
            while (i + 2 * WIDTH <= n) {
                PREFETCH(next0 + i);
                BODY(WHOLE)
                i += WIDTH;
                PREFETCH(next1 + i);
                BODY(WHOLE)
                i += WIDTH;
            }
            OVER_LANES(BODY)
#undef BODY
            v_sums(s0, s1, s2, s3, sums);
            v_sums(t0, t1, t2, t3, sums + 4);
            if (col + 4 <= k && row + 2 <= k) {
                for (i = 0; i < 4; i++) tile[i] += sums[i];
                for (i = 0; i < 4; i++) tile[stride + i] += sums[4 + i];
            } else {
                for (i = 0; i < AT_MOST(4, k - col); i++) {
                    tile[i] += sums[i];
                    if (row + 1 < k) tile[stride + i] += sums[4 + i];
                }
            }
        }
    }
}

#endif
