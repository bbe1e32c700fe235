#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "With -ffast-math, -Ofast or -ffinite-math-only, NaN would pass as valid. Add -fno-fast-math."
#endif

#if defined(__clang__)
#define TOPS_KERNEL static __attribute__((noinline, unused)) void
#else
#define TOPS_KERNEL static __attribute__((noinline, noclone, unused)) void
#endif
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#define TOPS_INLINE static inline __attribute__((always_inline, unused))
#define TOPS_UNROLL _Pragma("GCC unroll 16")

/* A product is worked out in tiles of a few rows and one panel, which fit the registers. */
#if defined(__AVX__)
enum { TOPS_LANES = 8, TOPS_ROWS = 6 };
#else
enum { TOPS_LANES = 4, TOPS_ROWS = 3 };
#endif
enum { TOPS_PANEL = 16, TOPS_VECTORS = 16 / TOPS_LANES };
typedef float tops_vector __attribute__((vector_size(4 * TOPS_LANES), aligned(4), may_alias));
static const float tops_zeros[TOPS_PANEL] = {0};

TOPS_INLINE uint32_t tops_bits(float x) {
  uint32_t bits;
  memcpy(&bits, &x, 4);
  return bits;
}

TOPS_INLINE float tops_float(uint32_t bits) {
  float x;
  memcpy(&x, &bits, 4);
  return x;
}

TOPS_INLINE float tops_pick(int32_t flag, float yes, float no) {
  const uint32_t mask = 0u - (uint32_t)flag;
  return tops_float((tops_bits(yes) & mask) | (tops_bits(no) & ~mask));
}

/* What can be cast to an integer. For NaN, that would be undefined. */
TOPS_INLINE float tops_whole(float x) { return tops_pick(fabsf(x) < 2147483648.0f, x, -1.0f); }

TOPS_INLINE int64_t tops_modulo(int64_t a, int64_t b) {
  const int64_t rest = b ? a % b : 0;
  return rest && (rest < 0) != (b < 0) ? rest + b : rest;
}

/* 2^k e^r with |r| < 0.35, and the series of e^r. Unlike expf, it can be vectorised. Far below
   zero it gives 0, so that products never meet subnormal numbers, which are slow. */
TOPS_INLINE float tops_exp(float x) {
  const float inside = tops_pick(x > -80.0f, tops_pick(x < 88.0f, x, 88.0f), -80.0f);
  const int32_t biased = (int32_t)(inside * 1.44269504f + 127.5f);
  const float k = (float)(biased - 127), r = inside - k * 0.693359375f + k * 2.12194440e-4f;
  const float square = r * r, low = 1 / 2.0f + r * (1 / 6.0f);
  const float high = 1 / 24.0f + r * (1 / 120.0f) + square * (1 / 720.0f + r * (1 / 5040.0f));
  const float power = (1 + (r + square * (low + square * high))) * tops_float((uint32_t)biased << 23);
  return tops_pick(x > -80.0f, power, tops_pick(x == x, 0.0f, x));
}

TOPS_INLINE float tops_sigmoid(float x) { return 1 / (1 + tops_exp(tops_pick(x < -80, 80, -x))); }

TOPS_INLINE float tops_softplus(float x) { return fmaxf(x, 0) + log1pf(tops_exp(-fabsf(x))); }

TOPS_INLINE float tops_tanh(float x) {
  const int32_t is_small = fabsf(x) < 0.125f;
  const float small = tops_pick(is_small, x, 0), square = small * small;
  const float e = tops_exp(-2 * fabsf(x));
  const float series = small + small * square * (-1 / 3.0f + square * (2 / 15.0f));
  return tops_pick(is_small, series, copysignf((1 - e) / (1 + e), x));
}

/* Adds a column of a times a row of b. */
TOPS_INLINE void tops_add_row(const int rows, tops_vector sums[][TOPS_VECTORS], const float *a,
                              long a_row, const float *b) {
  tops_vector row[TOPS_VECTORS];
  TOPS_UNROLL for (int v = 0; v < TOPS_VECTORS; v++) {
    row[v] = ((const tops_vector *)b)[v];
#if defined(__AVX__)
    __asm__("" : "+x"(row[v])); /* or GCC loads it anew for each row of a */
#endif
  }
  TOPS_UNROLL for (int r = 0; r < rows; r++)
    TOPS_UNROLL for (int v = 0; v < TOPS_VECTORS; v++) sums[r][v] += a[r * a_row] * row[v];
}

/* Few rows have too few sums to keep the processor busy, so they keep `ways` partial ones. */
TOPS_INLINE void tops_tile(const int rows, const int ways, float *out, long out_row, long width,
                           const float *a, long a_row, long a_step, const float *b, long b_row,
                           const float *bias, long depth) {
  tops_vector sums[6][TOPS_VECTORS];
  long k = 0;
  TOPS_UNROLL for (int r = 0; r < rows * ways; r++)
    TOPS_UNROLL for (int v = 0; v < TOPS_VECTORS; v++)
      sums[r][v] = ((const tops_vector *)(r < rows ? bias : tops_zeros))[v];
  for (; k + ways <= depth; k += ways)
    TOPS_UNROLL for (int w = 0; w < ways; w++)
      tops_add_row(rows, sums + w * rows, a + (k + w) * a_step, a_row, b + (k + w) * b_row);
  for (; ways > 1 && k < depth; k++) tops_add_row(rows, sums, a + k * a_step, a_row, b + k * b_row);
  TOPS_UNROLL for (int r = 0; r < rows; r++) {
    float part[TOPS_PANEL], *row = out + r * out_row;
    TOPS_UNROLL for (int v = 0; v < TOPS_VECTORS; v++) {
      TOPS_UNROLL for (int w = 1; w < ways; w++) sums[r][v] += sums[w * rows + r][v];
      ((tops_vector *)(width >= TOPS_PANEL ? row : part))[v] = sums[r][v];
    }
    if (width < TOPS_PANEL) {
      TOPS_UNROLL for (int piece = 8; piece; piece /= 2) {
        const long done = width & -2 * piece;
        if (width & piece) memcpy(row + done, part + done, 4 * piece);
      }
    }
  }
}

/* Up to one panel of columns of a b + bias, for all rows. */
TOPS_KERNEL tops_panel(float *out, long out_row, long width, const float *a, long a_row,
                       long a_step, const float *b, long b_row, const float *bias, long rows,
                       long depth) {
  while (rows > 0) {
    const long some = rows >= 2 * TOPS_ROWS ? (long)TOPS_ROWS : rows > TOPS_ROWS ? rows / 2 : rows;
#define TOPS_TILE(count)                                                                       \
  if (count <= TOPS_ROWS && some == count)                                                     \
    tops_tile(count, count > TOPS_ROWS ? 1 : TOPS_ROWS / count, out, out_row, width, a, a_row, \
              a_step, b, b_row, bias, depth);
    TOPS_TILE(1) TOPS_TILE(2) TOPS_TILE(3) TOPS_TILE(4) TOPS_TILE(5) TOPS_TILE(6)
    if (rows -= some) out += some * out_row, a += some * a_row;
  }
}

/* Each panel of the weights is its bias, and then the span of its rows that are not zero. */
TOPS_KERNEL tops_dense(float *out, const float *a, long a_row, long a_step, const float *weights,
                       const int32_t *spans, long rows, long columns) {
  for (long j = 0; j < columns; j += TOPS_PANEL, spans += 2) {
    tops_panel(out + j, columns, columns - j, a + spans[0] * a_step, a_row, a_step,
               weights + TOPS_PANEL, TOPS_PANEL, weights, rows, spans[1]);
    weights += TOPS_PANEL * (1 + spans[1]);
  }
}

/* `spare` has room for one panel, for where b has no whole one in a row. */
TOPS_KERNEL tops_product(float *out, const float *a, long a_row, long a_step, const float *b,
                         long b_row, long b_step, long rows, long depth, long columns,
                         float *spare) {
  for (long j = 0; j < columns; j += TOPS_PANEL) {
    const long width = columns - j < TOPS_PANEL ? columns - j : (long)TOPS_PANEL;
    const int is_whole = width == TOPS_PANEL && b_step == 1;
    if (!is_whole) {
      memset(spare, 0, 4 * TOPS_PANEL * depth);
      for (long c = 0; c < width; c++)
        for (long k = 0; k < depth; k++)
          spare[k * TOPS_PANEL + c] = b[k * b_row + (j + c) * b_step];
    }
    tops_panel(out + j, columns, width, a, a_row, a_step, is_whole ? b + j : spare,
               is_whole ? b_row : (long)TOPS_PANEL, tops_zeros, rows, depth);
  }
}

/* Of the values, or of their squares. A compiler may not reorder a sum to vectorise it. */
TOPS_INLINE float tops_sum(const float *x, long length, const int squared) {
  tops_vector sums = *(const tops_vector *)tops_zeros;
  float sum = 0;
  const long whole = length - length % TOPS_LANES;
  for (long i = 0; i < whole; i += TOPS_LANES) {
    const tops_vector some = *(const tops_vector *)(x + i);
    if (squared) sums += some * some;
    else sums += some;
  }
  for (long i = whole; i < length; i++) sum += squared ? x[i] * x[i] : x[i];
  TOPS_UNROLL for (int v = 0; v < TOPS_LANES; v += 4)
    sum += (sums[v] + sums[v + 1]) + (sums[v + 2] + sums[v + 3]);
  return sum;
}

TOPS_KERNEL tops_norm(float *__restrict out, const float *__restrict x, long rows, long width,
                      float epsilon) {
  const float share = 1 / (float)width;
  for (long r = 0; r < rows * width; r += width) {
    const float mean = tops_sum(x + r, width, 0) * share;
    for (long i = 0; i < width; i++) out[r + i] = x[r + i] - mean;
  }
  for (long r = 0; r < rows * width; r += width) {
    const float scale = 1 / sqrtf(tops_sum(out + r, width, 1) * share + epsilon);
    for (long i = 0; i < width; i++) out[r + i] *= scale;
  }
}

TOPS_KERNEL tops_below_highest(float *__restrict out, const float *__restrict x, long rows,
                               long width) {
  for (long r = 0; r < rows * width; r += width) {
    float highest = x[r];
    for (long i = 1; i < width; i++) highest = highest > x[r + i] ? highest : x[r + i];
    for (long i = 0; i < width; i++) out[r + i] = x[r + i] - highest;
  }
}

TOPS_KERNEL tops_softmax(float *out, const float *x, long rows, long width) {
  tops_below_highest(out, x, rows, width);
  for (long i = 0; i < rows * width; i++) out[i] = tops_exp(out[i]);
  for (long r = 0; r < rows * width; r += width) {
    const float scale = 1 / tops_sum(out + r, width, 0);
    for (long i = 0; i < width; i++) out[r + i] *= scale;
  }
}

TOPS_KERNEL tops_log_softmax(float *out, const float *x, long rows, long width) {
  tops_below_highest(out, x, rows, width);
  for (long r = 0; r < rows * width; r += width) {
    float sum = 0;
    for (long i = 0; i < width; i++) sum += tops_exp(out[r + i]);
    sum = logf(sum);
    for (long i = 0; i < width; i++) out[r + i] -= sum;
  }
}

/* The table is [outer][length] rows of so many bytes. No place leads outside it. */
TOPS_KERNEL tops_gather(void *out, const void *table, const int32_t *places, long outer,
                        long length, long bytes, long count) {
  for (long o = 0; o < outer; o++)
    for (long i = 0; i < count; i++) {
      const long place = places[i] < 0 || places[i] >= length ? 0 : places[i];
      char *to = (char *)out + (o * count + i) * bytes;
      const char *from = (const char *)table + (o * length + place) * bytes;
      if (bytes == 4) memcpy(to, from, 4);
      else memcpy(to, from, bytes);
    }
}

TOPS_KERNEL tops_argmax(int32_t *out, const float *x, long outer, long length, long inner) {
  for (long o = 0; o < outer; o++)
    for (long j = 0; j < inner; j++) {
      const float *row = x + o * length * inner + j;
      float highest = row[0];
      int32_t best = 0;
      for (int32_t i = 1; i < length; i++)
        if (row[i * inner] > highest) highest = row[i * inner], best = i;
      out[o * inner + j] = best;
    }
}

TOPS_KERNEL tops_top_places(int32_t *out, const float *x, long rows, long width, long count) {
  for (long r = 0; r < rows; r++, out += count, x += width)
    for (int32_t i = 0; i < width; i++) {
      if (i >= count && !(x[i] > x[out[count - 1]])) continue;
      long place = i < count ? i : count - 1;
      for (; place > 0 && x[i] > x[out[place - 1]]; place--) out[place] = out[place - 1];
      out[place] = i;
    }
}

TOPS_KERNEL tops_top_values(float *out, const float *x, const int32_t *places, long rows,
                            long width, long count) {
  for (long r = 0; r < rows; r++)
    for (long i = r * count; i < (r + 1) * count; i++) out[i] = x[r * width + places[i]];
}
