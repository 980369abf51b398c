#include "support/units.h"

#include "support/memory.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

struct unit {
    const char *name;
    double scale;
};

bool parse_count(const char *text, uint64_t least, uint64_t most, uint64_t *count,
                 struct error *error)
{
    char *end;
    errno = 0;
    *count = strtoull(text, &end, 10);
    if (!isdigit((unsigned char)*text) || *end || errno || *count < least || *count > most)
        return fail_with(error, "'%s' is not a whole number from %" PRIu64 " to %" PRIu64, text,
                         least, most);
    return true;
}

static bool parse_scaled(const char *text, const struct unit *units, size_t count, uint64_t *value)
{
    char *suffix;
    double number = strtod(text, &suffix);
    if (suffix == text || suffix != text + strspn(text, "0123456789."))
        return false;
    suffix += *suffix == ' ';
    for (size_t i = 0; i < count; i++) {
        if (strcasecmp(suffix, units[i].name) == 0 && number * units[i].scale < 0x1p63) {
            *value = (uint64_t)llround(number * units[i].scale);
            return true;
        }
    }
    return false;
}

bool parse_bytes(const char *text, uint64_t *bytes, struct error *error)
{
    static const struct unit units[] = {
        {"", 1},         {"b", 1},       {"k", 0x1p10},   {"kb", 0x1p10},  {"kib", 0x1p10},
        {"m", 0x1p20},   {"mb", 0x1p20}, {"mib", 0x1p20}, {"g", 0x1p30},   {"gb", 0x1p30},
        {"gib", 0x1p30}, {"t", 0x1p40},  {"tb", 0x1p40},  {"tib", 0x1p40},
    };
    return parse_scaled(text, units, COUNT_OF(units), bytes) ||
           fail_with(error, "'%s' is not a size such as 4096, 64K, 100M or 2G", text);
}

bool parse_duration(const char *text, uint64_t *nanoseconds, struct error *error)
{
    static const struct unit units[] = {
        {"", 1e9},  {"ns", 1},   {"us", 1e3},   {"ms", 1e6},
        {"s", 1e9}, {"m", 60e9}, {"min", 60e9}, {"h", 3600e9},
    };
    return parse_scaled(text, units, COUNT_OF(units), nanoseconds) ||
           fail_with(error, "'%s' is not a time such as 250ms, 30s, 10m or 2h", text);
}

/* Three significant digits, in the largest unit that keeps the number at one or more. */
static struct formatted format_scaled(double value, const struct unit *units, size_t count)
{
    size_t i = 0;
    while (i + 1 < count && fabs(value) >= units[i + 1].scale)
        i++;
    double scaled = value / units[i].scale;
    int decimals = fabs(scaled) < 9.995 ? 2 : fabs(scaled) < 99.95;
    if (i == 0 && scaled == rint(scaled))
        decimals = 0;
    struct formatted result;
    snprintf(result.text, sizeof result.text, "%.*f %s", decimals, scaled, units[i].name);
    return result;
}

struct formatted format_bytes(double bytes)
{
    static const struct unit units[] = {
        {"B", 1}, {"KiB", 0x1p10}, {"MiB", 0x1p20}, {"GiB", 0x1p30}, {"TiB", 0x1p40},
    };
    return format_scaled(bytes, units, COUNT_OF(units));
}

struct formatted format_duration(double nanoseconds)
{
    static const struct unit units[] = {
        {"ns", 1}, {"µs", 1e3}, {"ms", 1e6}, {"s", 1e9}, {"min", 60e9}, {"h", 3600e9},
    };
    return format_scaled(nanoseconds, units, COUNT_OF(units));
}

struct formatted format_count(uint64_t count)
{
    char digits[24];
    int length = snprintf(digits, sizeof digits, "%" PRIu64, count);
    struct formatted result = {""};
    char *next = result.text;
    for (int i = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            *next++ = ',';
        *next++ = digits[i];
    }
    return result;
}
