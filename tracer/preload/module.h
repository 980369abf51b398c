/* Facts about the loaded program and its libraries, found without the loader's locks. They hold for
 * as long as the module stays loaded, as one with a frame on the caller's stack does. */
#pragma once

#include "tracer/preload/system.h"

#include <link.h>

struct module {
    const struct link_map *map; /* NULL if the address is in no module */
    uintptr_t start, end;
};

struct module module_at(uintptr_t address);

struct module module_of_tracer(void);

static inline bool module_holds(const struct module *module, uintptr_t address)
{
    return address - module->start < module->end - module->start;
}

/* What dl_iterate_phdr would say of it. No headers if they cannot be found. */
struct dl_phdr_info module_headers(const struct module *module);

/* Returns its length, or 0 if there is none. */
size_t module_build_id(const struct module *module, const uint8_t **id);

/* Fills an empty text. */
void module_path(const struct module *module, struct text *path);

/* Whether the program, or a library loaded before this one, names it as needed. */
bool module_is_linked(const struct link_map *library);
