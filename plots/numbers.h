/* How the report writes figures: three significant digits, which is more than the noise leaves. */
#pragma once

#include "support/units.h"

struct formatted format_figure(double value);                  /* "0.312", "12.3", "1,234" */
struct formatted format_factor(double ratio);                  /* "0.31×" */
struct formatted format_share(double fraction);                /* "12.3%" */
struct formatted format_range(double low, double high);        /* "12.1–12.9" */
struct formatted format_factor_range(double low, double high); /* "0.29–0.33" */

/* For ticks: without the zeros that end a fraction. */
struct formatted format_round_number(double value);         /* "0.5", "20,000" */
struct formatted format_round_factor(double ratio);         /* "0.5×" */
struct formatted format_round_duration(double nanoseconds); /* "1 µs" */
struct formatted format_round_bytes(double bytes);          /* "4 KiB" */

/* The largest unit of bytes in which `bytes` is at least one, for an axis. */
struct byte_unit {
    const char *name;
    double bytes;
};
struct byte_unit byte_unit_for(double bytes);

/* "s" unless the count is one. */
const char *plural(uint64_t count);
