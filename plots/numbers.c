#include "plots/numbers.h"

#include "support/memory.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

static struct formatted joined(struct formatted first, const char *between, const char *last)
{
    struct formatted result;
    snprintf(result.text, sizeof result.text, "%.17s%.4s%.17s", first.text, between, last);
    return result;
}

static struct formatted with_decimals(double value, int decimals)
{
    struct formatted result;
    if (!(fabs(value) < 1e12))
        snprintf(result.text, sizeof result.text, "%.2g", value);
    else if (decimals == 0 && value >= 0)
        result = format_count((uint64_t)llround(value));
    else
        snprintf(result.text, sizeof result.text, "%.*f", decimals, value);
    return result;
}

struct formatted format_figure(double value)
{
    double size = fabs(value);
    return with_decimals(value, (size < 99.95) + (size < 9.995) + (size < 0.9995));
}

static struct formatted format_bare_factor(double ratio)
{
    return with_decimals(ratio, (ratio < 99.95) + (ratio < 9.995) + (ratio < 0.0995));
}

struct formatted format_factor(double ratio)
{
    return joined(format_bare_factor(ratio), "×", "");
}

struct formatted format_share(double fraction)
{
    return joined(with_decimals(100 * fraction, fabs(fraction) < 0.9995), "%", "");
}

struct formatted format_range(double low, double high)
{
    return joined(format_figure(low), "–", format_figure(high).text);
}

struct formatted format_factor_range(double low, double high)
{
    return joined(format_bare_factor(low), "–", format_bare_factor(high).text);
}

static struct formatted without_last_zeros(struct formatted number)
{
    char *point = strchr(number.text, '.');
    if (!point)
        return number;
    char *rest = point + 1 + strspn(point + 1, "0123456789");
    char *end = rest;
    while (end[-1] == '0')
        end--;
    end -= end[-1] == '.';
    memmove(end, rest, strlen(rest) + 1);
    return number;
}

struct formatted format_round_number(double value)
{
    return without_last_zeros(with_decimals(value, fabs(value) < 1000 ? 6 : 0));
}

struct formatted format_round_factor(double ratio)
{
    return joined(format_round_number(ratio), "×", "");
}

struct formatted format_round_duration(double nanoseconds)
{
    return without_last_zeros(format_duration(nanoseconds));
}

struct formatted format_round_bytes(double bytes)
{
    return without_last_zeros(format_bytes(bytes));
}

struct byte_unit byte_unit_for(double bytes)
{
    static const struct byte_unit units[] = {
        {"bytes", 1}, {"KiB", 0x1p10}, {"MiB", 0x1p20}, {"GiB", 0x1p30}, {"TiB", 0x1p40},
    };
    size_t i = 0;
    while (i + 1 < COUNT_OF(units) && bytes >= units[i + 1].bytes)
        i++;
    return units[i];
}

const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}
