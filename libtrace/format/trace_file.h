/* An open trace, as trace_file.c indexes it and reader.c streams it. Other code uses reader.h. */
#pragma once

#include "libtrace/format/reader.h"

struct stored_image {
    struct trace_image image;
    uint64_t begin, end; /* its sound chunks lie between these offsets, maybe among others' */
    uint64_t records;    /* in those chunks */
    bool has_counts;     /* false until the summary is met, or the events are counted without it */
};

struct trace {
    int descriptor;
    char *name;
    char *damage;
    struct stored_image *images;
    size_t image_capacity;
    uint32_t image_count, version;
    struct trace_missed *missed;
    size_t missed_count, missed_capacity;
};

/* Reads the events of an image whose summary is lost. */
bool trace_count_image(const struct trace *trace, struct stored_image *stored, struct error *error);
