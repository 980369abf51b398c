/* Describes a C structure once, so that one piece of code reads it from JSON, writes it and frees
 * it. A key that is absent reads as zero or ""; an unknown key is ignored, which leaves room to add
 * keys without a new schema version. */
#pragma once

#include "support/error.h"

#include <jansson.h>
#include <stddef.h>

enum shape_kind {
    SHAPE_TEXT,   /* char * */
    SHAPE_COUNT,  /* uint64_t */
    SHAPE_NUMBER, /* double, not negative */
    SHAPE_FLAG,   /* bool */
    SHAPE_CHOICE, /* an enumeration, stored by name */
    SHAPE_OBJECT,
};

struct shape {
    enum shape_kind kind;
    size_t size;
    const struct field *fields; /* of an object; ends with {0} */
    const char *const *choices; /* NULL-terminated */
};

struct field {
    const char *key; /* "" puts an object's fields among its parent's */
    const struct shape *shape;
    size_t offset;
    size_t count_offset; /* a list is a pointer at `offset` and a size_t here */
    size_t most_items;   /* 0 unless it is a list */
    bool required;
    bool sparse; /* not written while it is zero or empty */
};

extern const struct shape text_shape, count_shape, number_shape, flag_shape;
extern const struct shape verdict_shape;
extern const struct shape *const heap_split_shape;

/* `place` starts as zero. It is fit for shape_free also after a failure. */
bool shape_read(const struct shape *shape, const json_t *json, void *place, struct error *error);

/* Bytes that are not UTF-8 become '?'. */
json_t *shape_write(const struct shape *shape, const void *place);

/* Leaves zero in every field of the shape. */
void shape_free(const struct shape *shape, void *place);
