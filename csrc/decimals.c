/* Lines of plain decimal numbers, correctly rounded. Anything else is declined. */

#include "decimals.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if defined(__SIZEOF_INT128__) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__

#ifdef __x86_64__
#include <immintrin.h>
#endif

#define IS_DIGIT(c) ((unsigned char)((c) - '0') < 10)

static const uint64_t tens[] = {1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000};

/* Append a run of digits to *value, eight at a time. The caller sees overflow by their count. */
static inline const char *digits(const char *p, const char *end, uint64_t *value)
{
    while (end - p >= 8) {
        uint64_t word;
        memcpy(&word, p, 8);
        word ^= 0x3030303030303030;
        uint64_t others = ((word + 0x7676767676767676) | word) & 0x8080808080808080;
        int count = others ? __builtin_ctzll(others) / 8 : 8;
        if (count == 0) return p;
        word <<= 64 - 8 * count;
        word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF;
        word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF;
        word = (word * 10000 + (word >> 32)) & 0xFFFFFFFF;
        *value = *value * tens[count] + word;
        if (count < 8) return p + count;
        p += 8;
    }
    for (; IS_DIGIT(*p); p++) *value = *value * 10 + (uint64_t)(*p - '0');
    return p;
}

/* The double nearest to value * 10^power, after Lemire (2021). The 64 leading bits of the power
   leave the product short by less than 2 in its high word, which matters only beside a tie. */
static inline double nearest(uint64_t value, int power, const uint64_t *powers)
{
    if (value == 0) return 0;
    if (abs(power) <= CLM_MOST_POWER) {
        int zeros = __builtin_clzll(value);
        uint64_t high = ((unsigned __int128)(value << zeros) * powers[power + CLM_MOST_POWER]) >> 64;
        int spare = 10 + (int)(high >> 63);
        uint64_t half = 1ULL << (spare - 1), rest = high & (2 * half - 1);
        if (rest - (half - 1) > 1) {
            int64_t exponent = ((217706 * power) >> 16) + spare - zeros + 1075; /* log2(10) 2^16 */
            uint64_t bits = ((uint64_t)exponent << 52) + (high >> spare) + (rest > half);
            double result;
            memcpy(&result, &bits, 8);
            return result;
        }
    }
    char text[40]; /* without a decimal mark, so that the locale has no say */
    snprintf(text, sizeof text, "%llue%d", (unsigned long long)value, power);
    return strtod(text, NULL);
}

static inline const char *number(
    const char *p, const char *end, char mark, const uint64_t *powers, double *result)
{
    uint64_t negative = *p == '-', value = 0, bits;
    const char *first = p += negative;
    if (IS_DIGIT(*p) && p[1] == mark) value = (uint64_t)(*p++ - '0');
    else p = digits(p, end, &value);
    ptrdiff_t count = p - first, power = 0;
    if (*p == mark) {
        const char *fraction = ++p;
        p = digits(p, end, &value);
        power = fraction - p;
        count -= power;
    }
    if (count == 0 || count > 400) return NULL;
    for (; count > 19 && (*first == '0' || *first == mark); first++) count -= *first == '0';
    if (count > 19) return NULL;
    if ((*p | 32) == 'e') {
        int sign = *++p == '-' ? -1 : 1;
        uint64_t exponent = 0;
        first = p += *p == '-' || *p == '+';
        p = digits(p, end, &exponent);
        if (p == first || p - first > 3) return NULL;
        power += sign * (ptrdiff_t)exponent;
    }
    double size = nearest(value, (int)power, powers);
    memcpy(&bits, &size, 8);
    bits |= negative << 63;
    memcpy(result, &bits, 8);
    return size < 0x1p53 ? p : NULL; /* a longer whole number must be read as one */
}

/* What is being read. Column j of the result starts at out + j * capacity. */
typedef struct {
    const char *end;
    char delimiter, mark;
    int width;
    const uint64_t *powers;
    double *out;
    ptrdiff_t capacity;
} Job;

/* Read a number or a missing value, and give its end, or NULL. */
static inline const char *cell(const Job *job, const char *p, double *result)
{
    *result = NAN;
    if (*p == job->delimiter || *p == '\n' || *p == '\r') return p;
    if (*p == 'N' && p[1] == 'A') return p + 2;
    return number(p, job->end, job->mark, job->powers, result);
}

/* Read the line at p into a row, and give the start of the next line, or NULL. */
static const char *line(Job job, const char *p, ptrdiff_t row)
{
    int filled = 0;
    for (int column = 0; column < job.width; column++) {
        double *result = job.out + column * job.capacity + row;
        if (!(p = cell(&job, p, result))) return NULL;
        filled |= !isnan(*result);
        if (column == job.width - 1) p += *p == '\r';
        if (*p++ != (column == job.width - 1 ? '\n' : job.delimiter)) return NULL;
    }
    return filled ? p : NULL;
}

#define TILE 512 /* about how many cells `lines` takes at once */
#define MARGIN 64 /* how far `lines` may look on either side of a cell */

#ifdef __x86_64__

#define HAS_BMI __builtin_cpu_supports("bmi2")

/* The same for many lines at once with AVX2, in short loops: find the cells, gather their digits,
   divide, and store. No cell waits for the one before, and no branch depends on its length. */

#define WIDE __attribute__((target("avx2,fma,bmi,bmi2")))
#define LOAD(p) _mm256_loadu_si256((const __m256i *)(p))
#define EACH _mm256_set1_epi8
#define BITS(bytes) ((uint32_t)_mm256_movemask_epi8(bytes))

/* LAST(n) is a mask of the last n of 32 bytes. */
static const int64_t last_words[8] = {0, 0, 0, 0, -1, -1, -1, -1};
#define LAST(n) LOAD((const char *)last_words + (n))

/* Where about TILE cells end, counted from p. `ends` has room for 32 more. */
WIDE static inline int find_ends(const Job *job, const char *p, int *ends)
{
    int count = 0;
    for (int at = 0; count < TILE && at < 64 * TILE && job->end - p - at >= MARGIN; at += 32) {
        __m256i text = LOAD(p + at);
        uint64_t found = BITS(_mm256_cmpeq_epi8(text, EACH(job->delimiter))
                              | _mm256_cmpeq_epi8(text, EACH('\n')));
        int *next = ends + count;
        count += __builtin_popcountll(found);
        do {
            for (int i = 0; i < 2; i++, found &= found - 1)
                *next++ = at + __builtin_ctzll(found | 1ULL << 32);
        } while (found);
    }
    return count;
}

/* Put the `length` bytes before `end` into four numbers of eight digits, and give the power of ten
   to divide them by. That is NaN unless the bytes are digits with at most one mark. */
WIDE static inline double gather(const char *end, unsigned length, char mark, int32_t eights[4])
{
    static const double divisors[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                      1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                      1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    if (length - 1 >= 23) return NAN;
    __m256i text = LOAD(end - 32);
    uint32_t marks = BITS(_mm256_cmpeq_epi8(text, EACH(mark))) >> (32 - length);
    unsigned marked = marks != 0, after = marked ? length - 1 - __builtin_ctz(marks) : 32;
    /* The digits before the mark move one place to the right, over it. */
    text = _mm256_blendv_epi8(LOAD(end - 33), text, LAST(after));
    text = _mm256_sub_epi8(text, EACH('0')) & LAST(length - marked);
    __m256i twos = _mm256_maddubs_epi16(text, _mm256_set1_epi16(1 << 8 | 10));
    __m256i fours = _mm256_madd_epi16(twos, _mm256_set1_epi32(1 << 16 | 100));
    __m128i packed = _mm_packus_epi32(_mm256_castsi256_si128(fours),
                                      _mm256_extracti128_si256(fours, 1));
    _mm_storeu_si128((__m128i *)eights, _mm_madd_epi16(packed, _mm_set1_epi32(1 << 16 | 10000)));
    if (BITS(_mm256_adds_epu8(text, EACH(128 - 10))) || length == marked) return NAN;
    return divisors[after & 31];
}

/* Replace each divisor by the correctly rounded quotient. The digits are exactly high + low, and
   the quotient's own remainder is exact. NaN stands for over 19 digits, for a result from 2^53 on,
   and for one too near a tie. */
WIDE static inline void divide(int count, int32_t (*restrict eights)[4], double *restrict values)
{
    for (int k = 0; k < count; k++) {
        double top = fma(eights[k][1], 1e8, eights[k][2]), last = eights[k][3];
        double high = fma(top, 1e8, last), low = fma(top, 1e8, -high) + last;
        double quotient = high / values[k];
        double rest = (fma(-quotient, values[k], high) + low) / values[k];
        double one = fma(rest, 1 + 0x1p-40, quotient), other = fma(rest, 1 - 0x1p-40, quotient);
        int sure = (one == other) & (top < 1e11) & (fabs(one) < 0x1p53);
        values[k] = sure ? one : NAN;
    }
}

/* Read lines into the rows from *row on, and give the start of the next. What `line` would decline
   is left to it. */
WIDE static const char *lines(Job job, const char *p, ptrdiff_t *row)
{
    static const double signs[] = {1, -1};
    int bounds[1 + TILE + 34], *ends = bounds + 1, i = 0;
    int32_t eights[TILE + 32][4];
    double values[TILE + 32];
    bounds[0] = -1;
    int count = find_ends(&job, p, ends) / job.width * job.width;
    for (int k = 0; k < count; k++) {
        const char *first = p + ends[k - 1] + 1, *last = p + ends[k];
        int negative = *first == '-';
        if (last[-1] == '\r' && *last == '\n') last--;
        values[k] = signs[negative] * gather(last, last - first - negative, job.mark, eights[k]);
    }
    divide(count, eights, values);
    for (; i < count && *row < job.capacity; i += job.width, ++*row) {
        double *result = job.out + *row;
        int line_ends = 0, missing = 0, k = i;
        for (; k < i + job.width; k++, result += job.capacity) {
            const char *last = p + ends[k];
            if (isnan(*result = values[k])) {
                const char *stop = cell(&job, p + ends[k - 1] + 1, result);
                if (!stop || stop + (*stop == '\r' && *last == '\n') != last) break;
                missing += isnan(*result) != 0;
            }
            line_ends += *last == '\n';
        }
        if (k < i + job.width || missing == job.width) break;
        if (line_ends != 1 || p[ends[k - 1]] != '\n') break;
    }
    return p + ends[i - 1] + 1;
}

#else

#define HAS_BMI 0
#define lines(job, p, row) (p)

#endif

ptrdiff_t clm_read_decimals(const char *p, const char *end, char delimiter, char mark, int width,
                            const uint64_t *powers, double *out, ptrdiff_t capacity, int avx2)
{
    Job job = {end, delimiter, mark, width, powers, out, capacity};
    const char *start = p;
    ptrdiff_t row = 0;
    if (p == end || end[-1] != '\n') return -1; /* every scan stops at this line end */
    int exponents = 0; /* where they are the rule, `lines` would do all its work twice */
    for (const char *q = p; q < end && q - p < 512; q++) exponents += (*q | 32) == 'e';
    int wide = avx2 && HAS_BMI && width <= TILE && exponents < 8;
    for (; p < end; row++) {
        if (wide && p - start >= MARGIN) p = lines(job, p, &row);
        if (row == capacity) return CLM_NO_ROOM;
        if (!(p = line(job, p, row))) return -1;
    }
    return row;
}

#else

ptrdiff_t clm_read_decimals(const char *p, const char *end, char delimiter, char mark, int width,
                            const uint64_t *powers, double *out, ptrdiff_t capacity, int avx2)
{
    return -1;
}

#endif
