/* Finds a loaded module's dynamic symbols without the loader, whose functions may allocate. */
#pragma once

#include "liballoc/base/compiler.h"

#include <link.h>

struct module {
    uintptr_t base; /* what its addresses are relative to */
    const ElfW(Dyn) * dynamic;
};

/* The first segment of this type in the image that starts with `header`, or NULL. */
const ElfW(Phdr) * image_segment(const ElfW(Ehdr) * header, uint32_t type);

/* The next definition of `name`, which has one for each version. `after` is NULL at first. */
ElfW(Sym) * module_symbol(struct module module, const char *name, const ElfW(Sym) * after);

bool module_has_soname(struct module module, const char *soname);
