#include "support/string_list.h"

#include "support/bytes.h"
#include "support/memory.h"

const char *string_list_add(struct string_list *list, char *text)
{
    list->items = xgrow(list->items, &list->capacity, list->count + 2, sizeof *list->items);
    return list->items[list->count++] = text;
}

const char *const *string_list_items(const struct string_list *list)
{
    static const char *const none[] = {NULL};
    return list->items ? (const char *const *)list->items : none;
}

void string_list_free(struct string_list *list)
{
    strings_free(list->items);
    *list = (struct string_list){0};
}
