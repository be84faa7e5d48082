/* Products with a few long rows. A matrix is an array of row pointers, of which columns
 * [start, start + n) are used. */
#ifndef ASTRAL_PRODUCTS_H
#define ASTRAL_PRODUCTS_H

#include "simd.h"

#if defined(__GNUC__)
#define PREFETCH(p) __builtin_prefetch(p)
#define SPECIALISED static inline __attribute__((always_inline))
#else
#define PREFETCH(p) ((void)(p))
#define SPECIALISED static __forceinline
#endif

/* Two rows of this many sums, and their operands, fill the sixteen vector registers. */
#define WIDEST_TILE 6
/* The processor's own prefetcher follows too few rows, so `combine` fetches this many
 * entries ahead. Twice as far is slower. */
#define LEAD 32

/* Rows whose entries from `start` on will be needed next. Memory would idle while a Gram
 * matrix is summed, so each of its tiles fetches two of them. */
typedef struct {
    const double **rows;
    ptrdiff_t count, start;
} Upcoming;

/* One or two vectors, to be multiplied by every row, and where their products go. */
typedef struct {
    const double *first, *second, *weights;
    double *first_out, *second_out;
    Upcoming *upcoming;
} Strip;

enum { ALONE = 0, PAIRED = 1, WEIGHTED = 2 }; /* which of `second` and `weights` a strip has */

SPECIALISED void add_sums(const lanes *sums, int width, double *out) {
    double four[4];
    for (int j = 0; j < width; j += 4) {
        v_sums(sums[j], sums[j + 1], sums[j + 2], sums[j + 3], four);
        for (int c = 0; c < 4 && j + c < width; c++) out[j + c] += four[c];
    }
}

static inline const double *next_upcoming(Upcoming *upcoming, const double *otherwise) {
    if (upcoming == NULL || upcoming->count == 0) return otherwise;
    upcoming->count--;
    return *upcoming->rows++ + upcoming->start;
}

/* The products with rows [column, column + width). The sums stay in registers, because
 * `kind` and `width` are constants at each call. */
SPECIALISED void tile(int kind, int width, const Strip *strip, double *const *rows,
                      ptrdiff_t column, ptrdiff_t start, ptrdiff_t n) {
    const double *a = strip->first, *b = strip->second, *w = strip->weights;
    const double *row[WIDEST_TILE];
    lanes with_a[8], with_b[8], u, v, x;
    ptrdiff_t i = 0;
    int j;
    for (j = 0; j < 8; j++) with_a[j] = with_b[j] = v_all(0);
    for (j = 0; j < width; j++) row[j] = rows[column + j] + start;
#define BODY(load) \
    u = load(a); \
    v = kind & PAIRED ? load(b) : u; \
    if (kind & WEIGHTED) { x = load(w); u = v_mul(u, x); v = v_mul(v, x); } \
    for (j = 0; j < width; j++) { \
        x = load(row[j]); \
        with_a[j] = v_fma(u, x, with_a[j]); \
        if (kind & PAIRED) with_b[j] = v_fma(v, x, with_b[j]); \
    }
    if (kind & WEIGHTED) {
        const double *next = next_upcoming(strip->upcoming, w);
        const double *after = next_upcoming(strip->upcoming, w);
        while (i + 2 * WIDTH <= n) {
            PREFETCH(next + i);
            BODY(WHOLE)
            i += WIDTH;
            PREFETCH(after + i);
            BODY(WHOLE)
            i += WIDTH;
        }
    }
    OVER_LANES(BODY)
#undef BODY
    add_sums(with_a, width, strip->first_out + column);
    if (kind & PAIRED) add_sums(with_b, width, strip->second_out + column);
}

/* The products with rows [column, k), in tiles of about equal width. */
SPECIALISED void tiles(int kind, const Strip *strip, double *const *rows,
                       ptrdiff_t column, ptrdiff_t k, ptrdiff_t start, ptrdiff_t n) {
    while (column < k) {
        ptrdiff_t left = k - column;
        ptrdiff_t width = left <= WIDEST_TILE      ? left
                          : left < 2 * WIDEST_TILE ? (left + 1) / 2
                                                   : WIDEST_TILE;
        switch (width) {
        case 1: tile(kind, 1, strip, rows, column, start, n); break;
        case 2: tile(kind, 2, strip, rows, column, start, n); break;
        case 3: tile(kind, 3, strip, rows, column, start, n); break;
        case 4: tile(kind, 4, strip, rows, column, start, n); break;
        case 5: tile(kind, 5, strip, rows, column, start, n); break;
        default: tile(kind, WIDEST_TILE, strip, rows, column, start, n);
        }
        column += width;
    }
}

/* out += A v, for the k rows of A. */
static void project(double *const *rows, ptrdiff_t k, ptrdiff_t start, ptrdiff_t n,
                    const double *v, double *out) {
    Strip strip = {v, NULL, NULL, out, NULL, NULL};
    tiles(ALONE, &strip, rows, 0, k, start, n);
}

/* The same for two vectors, at little more than the cost of one. */
static void project_two(double *const *rows, ptrdiff_t k, ptrdiff_t start, ptrdiff_t n,
                        const double *u, double *u_out, const double *v, double *v_out) {
    Strip strip = {u, v, NULL, u_out, v_out, NULL};
    tiles(PAIRED, &strip, rows, 0, k, start, n);
}

/* out += A diag(w) B', for k rows each. With `upper`, entries below the diagonal of out are
 * left meaningless. `upcoming` may be NULL. */
static void gram(double *const *a, double *const *b, ptrdiff_t k, ptrdiff_t start, ptrdiff_t n,
                 const double *w, double *out, ptrdiff_t stride, int upper, Upcoming *upcoming) {
    for (ptrdiff_t row = 0; row < k; row += 2, out += 2 * stride) {
        ptrdiff_t column = upper ? row : 0;
        if (row + 1 < k) {
            Strip strip = {a[row] + start, a[row + 1] + start, w, out, out + stride, upcoming};
            tiles(PAIRED | WEIGHTED, &strip, b, column, k, start, n);
        } else {
            Strip strip = {a[row] + start, NULL, w, out, NULL, NULL};
            tiles(WEIGHTED, &strip, b, column, k, start, n);
        }
    }
}

/* out = A' c, for the k rows of A. Odd and even rows are summed apart, to hide latency. */
static void combine(double *const *rows, ptrdiff_t k, ptrdiff_t start, ptrdiff_t n,
                    const double *c, double *out) {
    ptrdiff_t i = 0, j;
    for (; i + 2 * WIDTH <= n; i += 2 * WIDTH) {
        lanes even0 = v_all(0), even1 = even0, odd0 = even0, odd1 = even0;
#define ADD_ROW(j, sum0, sum1) \
    PREFETCH(rows[j] + start + i + LEAD); \
    sum0 = v_fma(WHOLE(rows[j] + start), v_all(c[j]), sum0); \
    sum1 = v_fma(WHOLE(rows[j] + start + WIDTH), v_all(c[j]), sum1);
        for (j = 0; j + 1 < k; j += 2) {
            ADD_ROW(j, even0, even1)
            ADD_ROW(j + 1, odd0, odd1)
        }
        if (j < k) { ADD_ROW(j, even0, even1) }
#undef ADD_ROW
        v_store(out + i, v_add(even0, odd0));
        v_store(out + i + WIDTH, v_add(even1, odd1));
    }
    for (; i < n; i += WIDTH) {
        lanes sum = v_all(0);
        double last[WIDTH];
        ptrdiff_t count = n - i < WIDTH ? n - i : WIDTH;
        for (j = 0; j < k; j++) {
            const double *row = rows[j] + start;
            sum = v_fma(count < WIDTH ? TAIL(row) : WHOLE(row), v_all(c[j]), sum);
        }
        v_store(last, sum);
        for (j = 0; j < count; j++) out[i + j] = last[j];
    }
}

#endif
