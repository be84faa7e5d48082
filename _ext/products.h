/* Products with a few long rows, of which columns [start, start + n) are used. Rows of floats are
 * widened as they are loaded, so every sum is in doubles. */
#ifndef ASTRAL_PRODUCTS_H
#define ASTRAL_PRODUCTS_H

#include "simd.h"

/* Two rows of this many sums, and their operands, fill the sixteen vector registers. */
#define WIDEST_TILE 6
/* The processor's own prefetcher follows too few rows, so we fetch this many bytes ahead. */
#define LEAD 256

typedef struct { void **row; int narrow; } Rows;

/* Rows whose entries from `start` on will be needed next. Memory would idle while a Gram
 * matrix is summed, so each of its tiles fetches two of them. */
typedef struct {
    void **rows;
    ptrdiff_t count, start, entry_size;
} Upcoming;

/* One or two vectors, to be multiplied by every row, and where their products go. */
typedef struct {
    const double *first, *second, *weights;
    double *first_out, *second_out;
    Upcoming *upcoming;
} Strip;

/* Which of `second` and `weights` a strip has, and whether the rows are narrow. */
enum { ALONE = 0, PAIRED = 1, WEIGHTED = 2, NARROW = 4 };

SPECIALISED void add_sums(const lanes *sums, int width, double *out) {
    double four[4];
    for (int j = 0; j < width; j += 4) {
        v_sums(sums[j], sums[j + 1], sums[j + 2], sums[j + 3], four);
        for (int c = 0; c < 4 && j + c < width; c++) out[j + c] += four[c];
    }
}

static inline const char *next_upcoming(Upcoming *upcoming, const void *otherwise) {
    if (upcoming == NULL || upcoming->count == 0) return (const char *)otherwise;
    upcoming->count--;
    return (char *)*upcoming->rows++ + upcoming->start * upcoming->entry_size;
}

/* The products with rows [column, column + width). The sums stay in registers, because
 * `kind` and `width` are constants at each call. */
SPECIALISED void tile(int kind, int width, const Strip *strip, void *const *rows,
                      ptrdiff_t column, ptrdiff_t start, ptrdiff_t n) {
    const int narrow = kind & NARROW;
    const double *a = strip->first, *b = strip->second, *w = strip->weights;
    const void *row[WIDEST_TILE];
    lanes with_a[8], with_b[8], u, v, x;
    ptrdiff_t i = 0;
    int j;
    for (j = 0; j < 8; j++) with_a[j] = with_b[j] = v_all(0);
    for (j = 0; j < width; j++) row[j] = row_from(rows[column + j], start, narrow);
#define BODY(count) \
    u = v_load(a + i, count); \
    v = kind & PAIRED ? v_load(b + i, count) : u; \
    if (kind & WEIGHTED) { x = v_load(w + i, count); u = v_mul(u, x); v = v_mul(v, x); } \
    for (j = 0; j < width; j++) { \
        x = v_read(row[j], i, count, narrow); \
        with_a[j] = v_fma(u, x, with_a[j]); \
        if (kind & PAIRED) with_b[j] = v_fma(v, x, with_b[j]); \
    }
    if (kind & WEIGHTED) {
        const char *next = next_upcoming(strip->upcoming, w);
        const char *after = next_upcoming(strip->upcoming, w);
        const ptrdiff_t size = strip->upcoming ? strip->upcoming->entry_size : 0;
        while (i + 2 * WIDTH <= n) {
            PREFETCH(next + i * size);
            BODY(WIDTH)
            i += WIDTH;
            PREFETCH(after + i * size);
            BODY(WIDTH)
            i += WIDTH;
        }
    }
    OVER_LANES(BODY)
#undef BODY
    add_sums(with_a, width, strip->first_out + column);
    if (kind & PAIRED) add_sums(with_b, width, strip->second_out + column);
}

/* The products with rows [column, k), in tiles of about equal width. */
SPECIALISED void tiles_of(int kind, const Strip *strip, void *const *rows,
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

SPECIALISED void tiles(int kind, const Strip *strip, Rows rows,
                       ptrdiff_t column, ptrdiff_t k, ptrdiff_t start, ptrdiff_t n) {
    if (rows.narrow) tiles_of(kind | NARROW, strip, rows.row, column, k, start, n);
    else tiles_of(kind, strip, rows.row, column, k, start, n);
}

/* out += A v, for the k rows of A. */
static void project(Rows rows, ptrdiff_t k, ptrdiff_t start, ptrdiff_t n,
                    const double *v, double *out) {
    Strip strip = {v, NULL, NULL, out, NULL, NULL};
    tiles(ALONE, &strip, rows, 0, k, start, n);
}

/* The same for two vectors, at little more than the cost of one. */
static void project_two(Rows rows, ptrdiff_t k, ptrdiff_t start, ptrdiff_t n,
                        const double *u, double *u_out, const double *v, double *v_out) {
    Strip strip = {u, v, NULL, u_out, v_out, NULL};
    tiles(PAIRED, &strip, rows, 0, k, start, n);
}

/* out += A diag(w) B', for k rows each. With `upper`, entries below the diagonal of out are
 * left meaningless. `upcoming` may be NULL. Each entry is used many times, so narrow rows are
 * widened beforehand. */
static void gram(double *const *a, double *const *b, ptrdiff_t k, ptrdiff_t start, ptrdiff_t n,
                 const double *w, double *out, ptrdiff_t stride, int upper, Upcoming *upcoming) {
    for (ptrdiff_t row = 0; row < k; row += 2, out += 2 * stride) {
        ptrdiff_t column = upper ? row : 0;
        if (row + 1 < k) {
            Strip strip = {a[row] + start, a[row + 1] + start, w, out, out + stride, upcoming};
            tiles_of(PAIRED | WEIGHTED, &strip, (void *const *)b, column, k, start, n);
        } else {
            Strip strip = {a[row] + start, NULL, w, out, NULL, NULL};
            tiles_of(WEIGHTED, &strip, (void *const *)b, column, k, start, n);
        }
    }
}

/* Four groups of lanes are summed at once, to hide latency. */
SPECIALISED void combine_as(int narrow, void *const *rows, ptrdiff_t k, ptrdiff_t start,
                            ptrdiff_t n, const double *c, double *out) {
    lanes sums[4];
    ptrdiff_t i = 0, j;
    int group;
    for (; i + 4 * WIDTH <= n; i += 4 * WIDTH) {
        for (group = 0; group < 4; group++) sums[group] = v_all(0);
        for (j = 0; j < k; j++) {
            const char *row = (const char *)row_from(rows[j], start + i, narrow);
            PREFETCH(row + LEAD);
            if (!narrow && WIDTH > 2) PREFETCH(row + LEAD + 64);
            for (group = 0; group < 4; group++)
                sums[group] = v_fma(v_read(row, group * WIDTH, WIDTH, narrow), v_all(c[j]),
                                    sums[group]);
        }
        for (group = 0; group < 4; group++) v_store(out + i + group * WIDTH, WIDTH, sums[group]);
    }
#define BODY(count) \
    lanes even = v_all(0), odd = even; \
    for (j = 0; j + 1 < k; j += 2) { \
        even = v_fma(v_read(rows[j], start + i, count, narrow), v_all(c[j]), even); \
        odd = v_fma(v_read(rows[j + 1], start + i, count, narrow), v_all(c[j + 1]), odd); \
    } \
    if (j < k) even = v_fma(v_read(rows[j], start + i, count, narrow), v_all(c[j]), even); \
    v_store(out + i, count, v_add(even, odd));
    OVER_LANES(BODY)
#undef BODY
}

/* out = A' c, for the k rows of A. */
static void combine(Rows rows, ptrdiff_t k, ptrdiff_t start, ptrdiff_t n,
                    const double *c, double *out) {
    if (rows.narrow) combine_as(1, rows.row, k, start, n, c, out);
    else combine_as(0, rows.row, k, start, n, c, out);
}

#endif
