#include "tracer/preload/module.h"

#include <dlfcn.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

struct module module_at(uintptr_t address)
{
    struct dl_find_object found;
    if (_dl_find_object((void *)address, &found) != 0)
        return (struct module){0};
    return (struct module){found.dlfo_link_map, (uintptr_t)found.dlfo_map_start,
                           (uintptr_t)found.dlfo_map_end};
}

struct module module_of_tracer(void)
{
    return module_at((uintptr_t)module_of_tracer);
}

static bool is_main_program(const struct module *module)
{
    return module->map->l_name[0] == '\0';
}

struct dl_phdr_info module_headers(const struct module *module)
{
    struct dl_phdr_info info = {.dlpi_addr = module->map->l_addr, .dlpi_name = module->map->l_name};
    const ElfW(Ehdr) *file = (const void *)module->start;
    if (is_main_program(module)) { /* whose `start` may be that of a later segment */
        info.dlpi_phdr = (const void *)getauxval(AT_PHDR);
        info.dlpi_phnum = (ElfW(Half))getauxval(AT_PHNUM);
    } else if (memcmp(file->e_ident, ELFMAG, SELFMAG) == 0 &&
               file->e_phoff + file->e_phnum * sizeof(ElfW(Phdr)) <= page_bytes()) {
        info.dlpi_phdr = (const void *)(module->start + file->e_phoff);
        info.dlpi_phnum = file->e_phnum;
    }
    return info;
}

static size_t find_build_id(const uint8_t *notes, size_t bytes, size_t alignment,
                            const uint8_t **id)
{
    for (size_t at = 0; at + sizeof(ElfW(Nhdr)) <= bytes;) {
        const ElfW(Nhdr) *note = (const void *)(notes + at);
        size_t contents = (at + sizeof *note + note->n_namesz + alignment - 1) & -alignment;
        if (contents + note->n_descsz > bytes)
            break;
        if (note->n_type == NT_GNU_BUILD_ID && note->n_namesz == sizeof ELF_NOTE_GNU &&
            memcmp(note + 1, ELF_NOTE_GNU, sizeof ELF_NOTE_GNU) == 0) {
            *id = notes + contents;
            return note->n_descsz;
        }
        at = (contents + note->n_descsz + alignment - 1) & -alignment;
    }
    return 0;
}

size_t module_build_id(const struct module *module, const uint8_t **id)
{
    struct dl_phdr_info info = module_headers(module);
    size_t length = 0;
    for (size_t i = 0; i < info.dlpi_phnum && !length; i++) {
        const ElfW(Phdr) *segment = &info.dlpi_phdr[i];
        uintptr_t notes = info.dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_NOTE && module_at(notes).map == module->map)
            length = find_build_id((const uint8_t *)notes, segment->p_memsz,
                                   segment->p_align == 8 ? 8 : 4, id);
    }
    return length;
}

void module_path(const struct module *module, struct text *path)
{
    const char *name = module->map->l_name;
    if (is_main_program(module)) {
        ssize_t length = readlink("/proc/self/exe", path->bytes, path->capacity - 1);
        path->length = length > 0 ? (size_t)length : 0;
        text_add(path, length > 0 ? "" : (const char *)getauxval(AT_EXECFN));
    } else if (module->start == getauxval(AT_SYSINFO_EHDR)) {
        text_add(path, name); /* the vDSO has no file */
    } else {
        text_set_absolute_path(path, name);
    }
}

static bool needs(const struct link_map *map, const char *name)
{
    uintptr_t strings = 0;
    for (const ElfW(Dyn) *entry = map->l_ld; entry && entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == DT_STRTAB)
            strings = entry->d_un.d_ptr;
    }
    if (strings && strings < map->l_addr) /* the loader relocates only a writable section */
        strings += map->l_addr;
    for (const ElfW(Dyn) *entry = map->l_ld; strings && entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == DT_NEEDED &&
            strcmp(last_part((const char *)strings + entry->d_un.d_val), name) == 0)
            return true;
    }
    return false;
}

bool module_is_linked(const struct link_map *library)
{
    for (const struct link_map *map = library->l_prev; map; map = map->l_prev) {
        if (needs(map, last_part(library->l_name)))
            return true;
    }
    return false;
}
