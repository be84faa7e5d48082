/* Two doubles in a NEON register. `plain.h` says what each operation does. */
#include <arm_neon.h>

#define WIDTH 2
typedef float64x2_t lanes;

static inline lanes v_all(double a) { return vdupq_n_f64(a); }
static inline lanes v_pair(double a, double b) { return vsetq_lane_f64(b, v_all(a), 1); }
SPECIALISED lanes v_load(const double *p, ptrdiff_t n) {
    return n == WIDTH ? vld1q_f64(p) : v_pair(*p, 0);
}
SPECIALISED lanes v_load_floats(const float *p, ptrdiff_t n) {
    return n == WIDTH ? vcvt_f64_f32(vld1_f32(p)) : v_pair(*p, 0);
}
SPECIALISED lanes v_load_flags(const unsigned char *p, ptrdiff_t n) {
    return v_pair(p[0], n == WIDTH ? p[1] : 0);
}
SPECIALISED void v_store(double *p, ptrdiff_t n, lanes a) {
    if (n == WIDTH) vst1q_f64(p, a);
    else *p = vgetq_lane_f64(a, 0);
}
SPECIALISED lanes v_store_floats(float *p, ptrdiff_t n, lanes a) {
    float32x2_t rounded = vcvt_f32_f64(a);
    if (n == WIDTH) vst1_f32(p, rounded);
    else *p = vget_lane_f32(rounded, 0);
    return vcvt_f64_f32(rounded);
}
SPECIALISED void v_store_flags(unsigned char *p, ptrdiff_t n, lanes a) {
    p[0] = vgetq_lane_f64(a, 0) != 0;
    if (n == WIDTH) p[1] = vgetq_lane_f64(a, 1) != 0;
}

static inline lanes v_add(lanes a, lanes b) { return vaddq_f64(a, b); }
static inline lanes v_sub(lanes a, lanes b) { return vsubq_f64(a, b); }
static inline lanes v_mul(lanes a, lanes b) { return vmulq_f64(a, b); }
static inline lanes v_div(lanes a, lanes b) { return vdivq_f64(a, b); }
static inline lanes v_sqrt(lanes a) { return vsqrtq_f64(a); }
static inline lanes v_fma(lanes a, lanes b, lanes c) { return vfmaq_f64(c, a, b); }
static inline lanes v_abs(lanes a) { return vabsq_f64(a); }
static inline lanes v_max(lanes a, lanes b) { return vbslq_f64(vcgtq_f64(b, a), b, a); }
static inline lanes v_min(lanes a, lanes b) { return vbslq_f64(vcltq_f64(b, a), b, a); }
static inline lanes v_where(lanes c, lanes a) { return vbslq_f64(vceqzq_f64(c), v_all(0), a); }
static inline lanes v_unless(lanes c, lanes a) { return vbslq_f64(vceqzq_f64(c), a, v_all(0)); }
static inline void v_sums(lanes a, lanes b, lanes c, lanes d, double *out) {
    vst1q_f64(out, vpaddq_f64(a, b));
    vst1q_f64(out + 2, vpaddq_f64(c, d));
}
