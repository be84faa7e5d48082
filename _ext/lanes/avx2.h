/* Four doubles in an AVX2 register. `plain.h` says what each operation does. */
#include <immintrin.h>

#define WIDTH 4
typedef __m256d lanes;

static inline __m256i first_doubles(ptrdiff_t n) {
    return _mm256_cmpgt_epi64(_mm256_set1_epi64x(n), _mm256_set_epi64x(3, 2, 1, 0));
}
static inline __m128i first_floats(ptrdiff_t n) {
    return _mm_cmpgt_epi32(_mm_set1_epi32((int)n), _mm_set_epi32(3, 2, 1, 0));
}

static inline lanes v_all(double a) { return _mm256_set1_pd(a); }
SPECIALISED lanes v_load(const double *p, ptrdiff_t n) {
    return n == WIDTH ? _mm256_loadu_pd(p) : _mm256_maskload_pd(p, first_doubles(n));
}
SPECIALISED lanes v_load_floats(const float *p, ptrdiff_t n) {
    return _mm256_cvtps_pd(n == WIDTH ? _mm_loadu_ps(p) : _mm_maskload_ps(p, first_floats(n)));
}
SPECIALISED lanes v_load_flags(const unsigned char *p, ptrdiff_t n) {
    int bytes = 0;
    if (n == WIDTH) memcpy(&bytes, p, WIDTH);
    else for (int j = 0; j < n; j++) bytes |= p[j] << 8 * j;
    return _mm256_cvtepi32_pd(_mm_cvtepu8_epi32(_mm_cvtsi32_si128(bytes)));
}
/* A masked store is very slow on AMD's processors. */
SPECIALISED void v_store(double *p, ptrdiff_t n, lanes a) {
    __m128d low = _mm256_castpd256_pd128(a);
    if (n == WIDTH) _mm256_storeu_pd(p, a);
    else if (n == 1) _mm_store_sd(p, low);
    else _mm_storeu_pd(p, low);
    if (n == 3) _mm_store_sd(p + 2, _mm256_extractf128_pd(a, 1));
}
SPECIALISED lanes v_store_floats(float *p, ptrdiff_t n, lanes a) {
    __m128 rounded = _mm256_cvtpd_ps(a);
    memcpy(p, &rounded, n * sizeof(float));
    return _mm256_cvtps_pd(rounded);
}
SPECIALISED void v_store_flags(unsigned char *p, ptrdiff_t n, lanes a) {
    unsigned bits = _mm256_movemask_pd(_mm256_cmp_pd(a, v_all(0), _CMP_NEQ_UQ));
    unsigned bytes = bits * 0x00204081u & 0x01010101u; /* bit j moves to byte j */
    if (n == WIDTH) memcpy(p, &bytes, WIDTH);
    else for (int j = 0; j < n; j++) p[j] = bits >> j & 1;
}

static inline lanes v_add(lanes a, lanes b) { return _mm256_add_pd(a, b); }
static inline lanes v_sub(lanes a, lanes b) { return _mm256_sub_pd(a, b); }
static inline lanes v_mul(lanes a, lanes b) { return _mm256_mul_pd(a, b); }
static inline lanes v_div(lanes a, lanes b) { return _mm256_div_pd(a, b); }
static inline lanes v_sqrt(lanes a) { return _mm256_sqrt_pd(a); }
static inline lanes v_fma(lanes a, lanes b, lanes c) { return _mm256_fmadd_pd(a, b, c); }
static inline lanes v_abs(lanes a) { return _mm256_andnot_pd(v_all(-0.0), a); }
static inline lanes v_max(lanes a, lanes b) { return _mm256_max_pd(b, a); }
static inline lanes v_min(lanes a, lanes b) { return _mm256_min_pd(b, a); }
static inline lanes v_where(lanes c, lanes a) {
    return _mm256_and_pd(_mm256_cmp_pd(c, v_all(0), _CMP_NEQ_UQ), a);
}
static inline lanes v_unless(lanes c, lanes a) {
    return _mm256_and_pd(_mm256_cmp_pd(c, v_all(0), _CMP_EQ_OQ), a);
}
static inline void v_sums(lanes a, lanes b, lanes c, lanes d, double *out) {
    lanes ab = _mm256_hadd_pd(a, b), cd = _mm256_hadd_pd(c, d);
    _mm256_storeu_pd(out, v_add(_mm256_blend_pd(ab, cd, 12), _mm256_permute2f128_pd(ab, cd, 0x21)));
}
