/* The passes over single vectors that every iteration makes, each for one block of n entries.
 * A pass is one loop with its sums in registers, so that memory never waits for arithmetic. */
#ifndef ASTRAL_PASSES_H
#define ASTRAL_PASSES_H

#include "simd.h"

#define AT(p, count) v_load((p) + i, count)

/* A new point: copy its gradient, and flag the free variables. */

typedef struct { double optimality, sensitivity, size, gradient_sum; } Summary;

static void inspect(const double *x, const double *given, const double *lower, const double *upper,
                    ptrdiff_t n, double *copy, unsigned char *free, Summary *summary) {
    lanes optimality = v_all(0), sensitivity = optimality, size = optimality, sum = optimality;
    ptrdiff_t i = 0;
#define BODY(count) \
    lanes at = AT(x, count), g = AT(given, count), low = AT(lower, count), high = AT(upper, count); \
    lanes projected = v_min(v_max(g, v_sub(at, high)), v_sub(at, low)); \
    lanes may_move = v_add(projected, v_unless(g, v_all(1))); \
    v_store(copy + i, count, g); \
    v_store_flags(free + i, count, v_where(v_sub(high, low), may_move)); \
    optimality = v_max(optimality, v_abs(projected)); \
    sensitivity = v_add(sensitivity, v_where(projected, v_abs(v_mul(g, at)))); \
    size = v_max(size, v_abs(at)); \
    sum = v_add(sum, g);
    OVER_LANES(BODY)
#undef BODY
    summary->optimality = v_top(optimality, summary->optimality);
    summary->sensitivity += v_sum(sensitivity);
    summary->size = v_top(size, summary->size);
    summary->gradient_sum += v_sum(sum);
}

/* A step s and its change of gradient y, beside the pair (r, w) before them, which may be NULL.
 * The old step counts only where the new one moves. */

typedef struct { const double *x, *new_x, *g, *new_g; } Ends;
typedef struct { const void *r, *w; int narrow; } Earlier;
typedef struct { double slope, curvature, magnitude, sw, ry, rw, ss, yy, largest_y; } Products;

SPECIALISED void products_of(Ends ends, Earlier earlier, int narrow, ptrdiff_t n, Products *out) {
    lanes gs = v_all(0), sy = gs, size = gs, sw = gs, ry = gs, rw = gs, ss = gs, yy = gs, top = gs;
    ptrdiff_t i = 0;
#define BODY(count) \
    lanes g = AT(ends.g, count), y = v_sub(AT(ends.new_g, count), g); \
    lanes s = v_sub(AT(ends.new_x, count), AT(ends.x, count)); \
    gs = v_fma(g, s, gs); \
    sy = v_fma(s, y, sy); \
    size = v_fma(v_abs(s), v_abs(y), size); \
    top = v_max(top, v_abs(y)); \
    ss = v_fma(s, s, ss); \
    yy = v_fma(y, y, yy); \
    if (earlier.r != NULL) { \
        lanes r = v_where(s, v_read(earlier.r, i, count, narrow)); \
        lanes w = v_read(earlier.w, i, count, narrow); \
        sw = v_fma(s, w, sw); \
        ry = v_fma(r, y, ry); \
        rw = v_fma(r, w, rw); \
    }
    OVER_LANES(BODY)
#undef BODY
    out->slope += v_sum(gs);
    out->curvature += v_sum(sy);
    out->magnitude += v_sum(size);
    out->sw += v_sum(sw);
    out->ry += v_sum(ry);
    out->rw += v_sum(rw);
    out->ss += v_sum(ss);
    out->yy += v_sum(yy);
    out->largest_y = v_top(top, out->largest_y);
}

static void add_products(Ends ends, Earlier earlier, ptrdiff_t n, Products *out) {
    if (earlier.narrow) products_of(ends, earlier, 1, n, out);
    else products_of(ends, earlier, 0, n, out);
}

/* Store the pair (s - along_s r, stretch y - along_y w), and sum how it sits in two diagonals.
 * Sums are in a unit near s'y, to stay in range. */

typedef struct { double stretch, along_s, along_y; } Blend;
/* `free` masks y, whose pinned entries would inflate a diagonal. NULL masks nothing. */
typedef struct { void *s, *y; const unsigned char *free; int narrow; } Pair;
/* A diagonal, which is not fitted if its shape is NULL. The shape of a scalar one is all ones. */
typedef struct { const double *shape; double level; int is_scalar; } Scaled;
typedef struct { double yy, ss; } Norms; /* y'inv(D)y and s'Ds */
typedef struct {
    double per_unit, sy;
    Norms fixed, learnt;
} Fit;

/* A diagonal's entries. Those past the end are divided by, and so must not be zero. */
SPECIALISED lanes entries_of(Scaled diagonal, ptrdiff_t i, ptrdiff_t count) {
    static const double ones[] = {1, 1, 1, 1};
    lanes d = v_mul(v_all(diagonal.level), AT(diagonal.shape, count));
    return count == WIDTH ? d : v_add(d, v_unless(v_load(ones, count), v_all(1)));
}

SPECIALISED lanes free_part(lanes y, Pair pair, ptrdiff_t i, ptrdiff_t count) {
    return pair.free == NULL ? y : v_mul(y, v_load_flags(pair.free + i, count));
}

/* The terms y^2 / d and d s^2, each with its factor. */
static inline lanes y_term(lanes y, lanes d, lanes c) { return v_mul(v_div(y, d), v_mul(y, c)); }
static inline lanes s_term(lanes s, lanes d, lanes c) { return v_mul(v_mul(d, s), v_mul(s, c)); }

SPECIALISED void store_as(Ends ends, Earlier earlier, Blend blend, Pair pair, Scaled fixed,
                          Scaled learnt, int narrow, ptrdiff_t n, unsigned char *moved, Fit *fit) {
    lanes sy = v_all(0), fixed_yy = sy, fixed_ss = sy, yy = sy, ss = sy;
    const lanes per_unit = v_all(fit->per_unit);
    const lanes level = v_all(fixed.level), per_level = v_all(1 / fixed.level);
    ptrdiff_t i = 0;
#define BODY(count) \
    lanes s = v_sub(AT(ends.new_x, count), AT(ends.x, count)); \
    lanes y = v_mul(v_all(blend.stretch), v_sub(AT(ends.new_g, count), AT(ends.g, count))); \
    if (earlier.r != NULL) { \
        s = v_fma(v_where(s, v_all(-blend.along_s)), v_read(earlier.r, i, count, narrow), s); \
        y = v_fma(v_all(-blend.along_y), v_read(earlier.w, i, count, narrow), y); \
    } \
    s = v_write(pair.s, i, count, narrow, s); \
    y = v_write(pair.y, i, count, narrow, y); \
    v_store_flags(moved + i, count, s); \
    sy = v_fma(s, y, sy); \
    y = free_part(y, pair, i, count); \
    if (fixed.shape != NULL && fixed.is_scalar) { \
        fixed_yy = v_fma(v_mul(y, per_level), v_mul(y, per_unit), fixed_yy); \
        fixed_ss = v_fma(v_mul(s, level), v_mul(s, per_unit), fixed_ss); \
    } else if (fixed.shape != NULL) { \
        lanes d = entries_of(fixed, i, count); \
        fixed_yy = v_add(fixed_yy, y_term(y, d, per_unit)); \
        fixed_ss = v_add(fixed_ss, s_term(s, d, per_unit)); \
    } \
    if (learnt.shape != NULL) { \
        lanes d = entries_of(learnt, i, count); \
        yy = v_add(yy, y_term(y, d, per_unit)); \
        ss = v_add(ss, s_term(s, d, per_unit)); \
    }
    OVER_LANES(BODY)
#undef BODY
    fit->sy += v_sum(sy) * fit->per_unit;
    fit->fixed.yy += v_sum(fixed_yy);
    fit->fixed.ss += v_sum(fixed_ss);
    fit->learnt.yy += v_sum(yy);
    fit->learnt.ss += v_sum(ss);
}

static void store_pair(Ends ends, Earlier earlier, Blend blend, Pair pair, Scaled fixed,
                       Scaled learnt, ptrdiff_t n, unsigned char *moved, Fit *fit) {
    if (pair.narrow) store_as(ends, earlier, blend, pair, fixed, learnt, 1, n, moved, fit);
    else store_as(ends, earlier, blend, pair, fixed, learnt, 0, n, moved, fit);
}

/* Add the pair `other` to `pair`, and return the new s'y. */

SPECIALISED double merge_as(Pair pair, Pair other, int narrow, ptrdiff_t n) {
    lanes sy = v_all(0);
    ptrdiff_t i = 0;
#define BODY(count) \
    lanes s = v_add(v_read(pair.s, i, count, narrow), v_read(other.s, i, count, narrow)); \
    lanes y = v_add(v_read(pair.y, i, count, narrow), v_read(other.y, i, count, narrow)); \
    sy = v_fma(v_write(pair.s, i, count, narrow, s), v_write(pair.y, i, count, narrow, y), sy);
    OVER_LANES(BODY)
#undef BODY
    return v_sum(sy);
}

static double merge_pairs(Pair pair, Pair other, ptrdiff_t n) {
    return pair.narrow ? merge_as(pair, other, 1, n) : merge_as(pair, other, 0, n);
}

/* Average a pair into a diagonal, as `Diagonal.update_average` explains. With a = y^2 / (d s'y),
 * b = d s^2 / s'y and the decayed weight w, the entry d is multiplied by sqrt((w + a) / (w + b)),
 * and the new weight is sqrt((w + a) (w + b)). Adds to `sums` those of a and b, for the new d. */

typedef struct { double level, per_curvature, decay, prior; } Averaging;

/* A weight needs a wide range but only two digits, so it is the upper half of a float. */
typedef unsigned short Weight;
#define LARGEST_TERM 1e30 /* This keeps a weight within the range of floats. */
#define WEIGHTS_AT_ONCE 256 /* This is BLOCK, the most entries that a pass is given. */

static inline Weight as_weight(double value) {
    float rounded = (float)value;
    unsigned bits;
    memcpy(&bits, &rounded, sizeof bits);
    return (Weight)(bits >> 16);
}

static inline double weight_value(Weight weight) {
    unsigned bits = (unsigned)weight << 16;
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

SPECIALISED void average_as(Pair pair, Averaging by, int narrow, ptrdiff_t n, double *shape,
                            double *weights, Norms *sums) {
    const Scaled old = {shape, by.level, 0};
    const lanes per_curvature = v_all(by.per_curvature), largest_term = v_all(LARGEST_TERM);
    lanes yy = v_all(0), ss = yy;
    ptrdiff_t i = 0;
#define BODY(count) \
    lanes d = entries_of(old, i, count); \
    lanes y = free_part(v_read(pair.y, i, count, narrow), pair, i, count); \
    lanes a = y_term(y, d, per_curvature); \
    lanes b = s_term(v_read(pair.s, i, count, narrow), d, per_curvature); \
    lanes w = v_fma(v_all(by.decay), AT(weights, count), v_all(by.prior)); \
    lanes above = v_min(v_add(w, a), largest_term), below = v_min(v_add(w, b), largest_term); \
    lanes weight = v_sqrt(v_mul(above, below)), inverse = v_div(v_all(1), weight); \
    v_store(weights + i, count, weight); \
    lanes factor = v_mul(above, inverse); \
    v_store(shape + i, count, v_mul(d, factor)); \
    yy = v_fma(a, v_mul(below, inverse), yy); \
    ss = v_fma(b, factor, ss);
    OVER_LANES(BODY)
#undef BODY
    sums->yy += v_sum(yy);
    sums->ss += v_sum(ss);
}

static void average_entries(Pair pair, Averaging by, ptrdiff_t n, double *shape, Weight *weights,
                            Norms *sums) {
    double values[WEIGHTS_AT_ONCE];
    ptrdiff_t i;
    for (i = 0; i < n; i++) values[i] = weight_value(weights[i]);
    if (pair.narrow) average_as(pair, by, 1, n, shape, values, sums);
    else average_as(pair, by, 0, n, shape, values, sums);
    for (i = 0; i < n; i++) weights[i] = as_weight(values[i]);
}

#undef AT
#endif
