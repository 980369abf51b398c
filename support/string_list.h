/* A growing list that owns its strings. A zeroed list is empty. */
#pragma once

#include <stddef.h>

struct string_list {
    char **items;
    size_t count, capacity;
};

/* Takes over an allocated string, and returns it. */
const char *string_list_add(struct string_list *list, char *text);

/* NULL-terminated; valid until the list changes. */
const char *const *string_list_items(const struct string_list *list);

void string_list_free(struct string_list *list);
