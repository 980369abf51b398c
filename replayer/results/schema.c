#include "replayer/results/schema.h"

#include "support/memory.h"

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Far above any real figure, and small enough that sums of them stay in range. */
static const double largest_number = 0x1p62;

const struct shape text_shape = {.kind = SHAPE_TEXT, .size = sizeof(char *)};
const struct shape count_shape = {.kind = SHAPE_COUNT, .size = sizeof(uint64_t)};
const struct shape number_shape = {.kind = SHAPE_NUMBER, .size = sizeof(double)};
const struct shape flag_shape = {.kind = SHAPE_FLAG, .size = sizeof(bool)};

// NOLINTBEGIN(misc-no-recursion): as deep as the shapes, whatever the input

static bool read_list(const struct field *field, const json_t *json, char *object,
                      struct error *error)
{
    if (!json)
        return true;
    if (!json_is_array(json))
        return fail_with(error, "%s: not a list", field->key);
    size_t count = json_array_size(json);
    if (count > field->most_items)
        return fail_with(error, "%s: more than %zu items", field->key, field->most_items);
    char *items = count ? xcalloc(count, field->shape->size) : NULL;
    memcpy(object + field->offset, &items, sizeof items);
    memcpy(object + field->count_offset, &count, sizeof count);
    for (size_t i = 0; i < count; i++) {
        void *item = items + i * field->shape->size;
        if (!shape_read(field->shape, json_array_get(json, i), item, error))
            return fail_within(error, "%s[%zu]", field->key, i);
    }
    return true;
}

static bool read_object(const struct shape *shape, const json_t *json, char *object,
                        struct error *error)
{
    if (json && !json_is_object(json))
        return fail_with(error, "not an object");
    for (const struct field *field = shape->fields; field->key; field++) {
        const json_t *value = *field->key ? json_object_get(json, field->key) : json;
        if (json_is_null(value))
            value = NULL;
        if (!value && field->required)
            return fail_with(error, "\"%s\" is missing", field->key);
        if (field->most_items) {
            if (!read_list(field, value, object, error))
                return false;
        } else if (!shape_read(field->shape, value, object + field->offset, error)) {
            return *field->key ? fail_within(error, "%s", field->key) : false;
        }
    }
    return true;
}

static bool read_number(const json_t *json, double *number, struct error *error)
{
    *number = json_number_value(json);
    if (json && !json_is_number(json))
        return fail_with(error, "not a number");
    if (*number < 0 || *number > largest_number)
        return fail_with(error, "%g is out of range", *number);
    return true;
}

static bool read_choice(const struct shape *shape, const json_t *json, int *choice,
                        struct error *error)
{
    for (int i = 0; json_is_string(json) && shape->choices[i]; i++) {
        if (strcmp(json_string_value(json), shape->choices[i]) == 0) {
            *choice = i;
            return true;
        }
    }
    return !json || fail_with(error, "not a known word");
}

bool shape_read(const struct shape *shape, const json_t *json, void *place, struct error *error)
{
    double number;
    switch (shape->kind) {
    case SHAPE_TEXT:
        if (json && !json_is_string(json))
            return fail_with(error, "not a string");
        *(char **)place = xstrdup(json ? json_string_value(json) : "");
        return true;
    case SHAPE_COUNT:
        if (!read_number(json, &number, error))
            return false;
        *(uint64_t *)place = (uint64_t)number;
        return true;
    case SHAPE_NUMBER:
        return read_number(json, place, error);
    case SHAPE_FLAG:
        *(bool *)place = json_is_true(json);
        return !json || json_is_boolean(json) || fail_with(error, "not true or false");
    case SHAPE_CHOICE:
        return read_choice(shape, json, place, error);
    case SHAPE_OBJECT:
        return read_object(shape, json, place, error);
    }
    return false;
}

/* jansson is the judge of what is UTF-8: a character is the shortest run that it accepts. */
static size_t character_length(const char *text)
{
    for (size_t length = 1; length <= 4 && text[length - 1]; length++) {
        json_t *character = json_stringn(text, length);
        if (character) {
            json_decref(character);
            return length;
        }
    }
    return 0;
}

static json_t *write_text(const char *text)
{
    json_t *json = json_string(text ? text : "");
    if (json || !text)
        return json;
    char *mended = xstrdup(text);
    for (char *next = mended; *next;) {
        size_t length = character_length(next);
        if (length)
            next += length;
        else
            *next++ = '?';
    }
    json = json_string(mended);
    free(mended);
    return json;
}

static char *list_of(const struct field *field, const char *object, size_t *count)
{
    char *items;
    memcpy(&items, object + field->offset, sizeof items);
    memcpy(count, object + field->count_offset, sizeof *count);
    return items;
}

static json_t *write_field(const struct field *field, const char *object)
{
    if (!field->most_items)
        return shape_write(field->shape, object + field->offset);
    size_t count;
    const char *items = list_of(field, object, &count);
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, shape_write(field->shape, items + i * field->shape->size));
    return list;
}

static bool is_empty(json_t *json)
{
    const char *key;
    json_t *value;
    json_object_foreach(json, key, value)
    {
        if (!is_empty(value))
            return false;
    }
    return json_number_value(json) == 0 && !json_array_size(json) && !json_is_true(json) &&
           !json_string_length(json);
}

static json_t *write_object(const struct shape *shape, const char *object)
{
    json_t *json = json_object();
    for (const struct field *field = shape->fields; field->key; field++) {
        json_t *value = write_field(field, object);
        if (!*field->key)
            json_object_update(json, value);
        else if (!field->sparse || !is_empty(value))
            json_object_set(json, field->key, value);
        json_decref(value);
    }
    return json;
}

json_t *shape_write(const struct shape *shape, const void *place)
{
    switch (shape->kind) {
    case SHAPE_TEXT:
        return write_text(*(char *const *)place);
    case SHAPE_COUNT:
        return json_integer((json_int_t)fmin((double)*(const uint64_t *)place, largest_number));
    case SHAPE_NUMBER:
        return json_real(fmin(*(const double *)place, largest_number / 2));
    case SHAPE_FLAG:
        return json_boolean(*(const bool *)place);
    case SHAPE_CHOICE:
        return json_string(shape->choices[*(const int *)place]);
    case SHAPE_OBJECT:
        return write_object(shape, place);
    }
    return NULL;
}

static void free_field(const struct field *field, char *object)
{
    if (!field->most_items) {
        shape_free(field->shape, object + field->offset);
        return;
    }
    size_t count;
    char *items = list_of(field, object, &count);
    for (size_t i = 0; i < count; i++)
        shape_free(field->shape, items + i * field->shape->size);
    free(items);
    memset(object + field->offset, 0, sizeof(void *));
    memset(object + field->count_offset, 0, sizeof count);
}

void shape_free(const struct shape *shape, void *place)
{
    if (shape->kind == SHAPE_TEXT)
        free(*(char **)place);
    if (shape->kind != SHAPE_OBJECT)
        memset(place, 0, shape->size);
    for (const struct field *field = shape->fields; field && field->key; field++)
        free_field(field, place);
}

// NOLINTEND(misc-no-recursion)
