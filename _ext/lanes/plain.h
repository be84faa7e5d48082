/* Two doubles, in plain C for any processor. */

#define WIDTH 2
typedef struct { double a, b; } lanes;

static inline lanes v_pair(double a, double b) { lanes v = {a, b}; return v; }
static inline lanes v_all(double a) { return v_pair(a, a); }

/* Loads and stores of the first n lanes, where 0 < n <= WIDTH. The others load as zero. */
SPECIALISED lanes v_load(const double *p, ptrdiff_t n) { return v_pair(p[0], n > 1 ? p[1] : 0); }
SPECIALISED lanes v_load_floats(const float *p, ptrdiff_t n) {
    return v_pair(p[0], n > 1 ? p[1] : 0);
}
SPECIALISED lanes v_load_flags(const unsigned char *p, ptrdiff_t n) {
    return v_pair(p[0], n > 1 ? p[1] : 0);
}
SPECIALISED void v_store(double *p, ptrdiff_t n, lanes v) {
    p[0] = v.a;
    if (n > 1) p[1] = v.b;
}
/* Returns what was stored, which is rounded. */
SPECIALISED lanes v_store_floats(float *p, ptrdiff_t n, lanes v) {
    p[0] = (float)v.a;
    if (n > 1) p[1] = (float)v.b;
    return v_load_floats(p, n);
}
/* Whether each lane is not zero. */
SPECIALISED void v_store_flags(unsigned char *p, ptrdiff_t n, lanes v) {
    p[0] = v.a != 0;
    if (n > 1) p[1] = v.b != 0;
}

static inline lanes v_add(lanes u, lanes v) { return v_pair(u.a + v.a, u.b + v.b); }
static inline lanes v_sub(lanes u, lanes v) { return v_pair(u.a - v.a, u.b - v.b); }
static inline lanes v_mul(lanes u, lanes v) { return v_pair(u.a * v.a, u.b * v.b); }
static inline lanes v_div(lanes u, lanes v) { return v_pair(u.a / v.a, u.b / v.b); }
static inline lanes v_sqrt(lanes u) { return v_pair(sqrt(u.a), sqrt(u.b)); }
static inline lanes v_fma(lanes u, lanes v, lanes w) { return v_add(v_mul(u, v), w); }
static inline lanes v_abs(lanes v) { return v_pair(fabs(v.a), fabs(v.b)); }
/* If either is NaN, these give u. */
static inline lanes v_max(lanes u, lanes v) {
    return v_pair(v.a > u.a ? v.a : u.a, v.b > u.b ? v.b : u.b);
}
static inline lanes v_min(lanes u, lanes v) {
    return v_pair(v.a < u.a ? v.a : u.a, v.b < u.b ? v.b : u.b);
}
/* v where c is not zero, or unless it is; and zero elsewhere. */
static inline lanes v_where(lanes c, lanes v) {
    return v_pair(c.a != 0 ? v.a : 0, c.b != 0 ? v.b : 0);
}
static inline lanes v_unless(lanes c, lanes v) {
    return v_pair(c.a == 0 ? v.a : 0, c.b == 0 ? v.b : 0);
}
/* The sum over the lanes of each. */
static inline void v_sums(lanes a, lanes b, lanes c, lanes d, double *out) {
    out[0] = a.a + a.b; out[1] = b.a + b.b; out[2] = c.a + c.b; out[3] = d.a + d.b;
}
