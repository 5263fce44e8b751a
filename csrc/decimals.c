/* Lines of plain decimal numbers, correctly rounded. Anything else is declined. */

#include "decimals.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if defined(__SIZEOF_INT128__) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__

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

ptrdiff_t clm_read_decimals(const char *p, const char *end, char delimiter, char mark, int width,
                            const uint64_t *powers, double *out, ptrdiff_t capacity)
{
    ptrdiff_t row = 0;
    if (p == end || end[-1] != '\n') return -1; /* every scan stops at this line end */
    for (; p < end; row++) {
        int filled = 0;
        if (row == capacity) return -1;
        for (int column = 0; column < width; column++) {
            double *cell = out + column * capacity + row;
            if (*p == delimiter || *p == '\n' || *p == '\r') *cell = NAN;
            else if (*p == 'N' && p[1] == 'A') *cell = NAN, p += 2;
            else if ((p = number(p, end, mark, powers, cell))) filled = 1;
            else return -1;
            if (column == width - 1) p += *p == '\r';
            if (*p++ != (column == width - 1 ? '\n' : delimiter)) return -1;
        }
        if (!filled) return -1;
    }
    return row;
}

#else

ptrdiff_t clm_read_decimals(const char *p, const char *end, char delimiter, char mark, int width,
                            const uint64_t *powers, double *out, ptrdiff_t capacity)
{
    return -1;
}

#endif
