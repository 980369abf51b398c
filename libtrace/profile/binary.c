#include "libtrace/profile/binary.h"

#include "support/memory.h"

#include <elfutils/libdwelf.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* The path comes from a trace, so it may name a pipe or a device, which must not be opened. */
static int open_regular_file(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return -1;
    errno = ENOEXEC;
    return S_ISREG(status.st_mode) ? open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK) : -1;
}

static bool has_build_id(int descriptor, const void *expected, size_t size)
{
    Elf *elf = elf_begin(descriptor, ELF_C_READ_MMAP, NULL);
    const void *found = NULL;
    bool matches = elf && dwelf_elf_gnu_build_id(elf, &found) == (ssize_t)size &&
                   (size == 0 || memcmp(found, expected, size) == 0);
    elf_end(elf);
    return matches;
}

/* Where gdb looks: by build id, then for the file that .gnu_debuglink names. */
static int find_debug_file(Dwfl_Module *module, void **user_data, const char *name, Dwarf_Addr base,
                           const char *path, const char *link, GElf_Word link_crc, char **found)
{
    int descriptor =
        dwfl_build_id_find_debuginfo(module, user_data, name, base, path, link, link_crc, found);
    const unsigned char *build_id = NULL;
    GElf_Addr unused;
    int build_id_size = dwfl_module_build_id(module, &build_id, &unused);
    const char *slash = path ? strrchr(path, '/') : NULL;
    if (descriptor >= 0 || !link || !slash || build_id_size <= 0)
        return descriptor;

    static const char *const places[][2] = {{"", ""}, {"", "/.debug"}, {"/usr/lib/debug", ""}};
    for (size_t i = 0; i < COUNT_OF(places); i++) {
        char *candidate =
            xasprintf("%s%.*s%s/%s", places[i][0], (int)(slash - path), path, places[i][1], link);
        descriptor = strcmp(candidate, path) == 0 ? -1 : open_regular_file(candidate);
        if (descriptor >= 0 && has_build_id(descriptor, build_id, (size_t)build_id_size)) {
            free(*found);
            *found = candidate;
            return descriptor;
        }
        if (descriptor >= 0)
            close(descriptor);
        free(candidate);
    }
    return -1;
}

bool binary_open(struct binary *binary, const struct trace_module *recorded, struct error *error)
{
    static const Dwfl_Callbacks callbacks = {
        .find_debuginfo = find_debug_file,
        .section_address = dwfl_offline_section_address,
    };
    *binary = (struct binary){0};
    const char *path = recorded->path;
    int descriptor = open_regular_file(path);
    if (descriptor < 0)
        return fail_errno(error, "cannot read %s", path);
    elf_version(EV_CURRENT);
    if (!has_build_id(descriptor, recorded->build_id, recorded->build_id_size)) {
        close(descriptor);
        return fail_with(error, "%s has changed since the recording (its build id differs)", path);
    }
    binary->session = dwfl_begin(&callbacks);
    binary->module = dwfl_report_elf(binary->session, path, path, descriptor, 0, true);
    if (!binary->module) {
        close(descriptor);
        binary_close(binary);
        return fail_with(error, "cannot read %s: %s", path, dwfl_errmsg(-1));
    }
    dwfl_report_end(binary->session, NULL, NULL);
    return true;
}

void binary_close(struct binary *binary)
{
    dwfl_end(binary->session);
    *binary = (struct binary){0};
}

Dwarf_Die *binary_find_unit(const struct binary *binary, Dwarf_Addr address, Dwarf_Addr *bias)
{
    Dwarf_Die *unit = dwfl_module_addrdie(binary->module, address, bias);
    if (unit && dwarf_haspc(unit, address - *bias) > 0)
        return unit;
    /* That needs .debug_aranges, which clang does not write. */
    for (unit = NULL; (unit = dwfl_module_nextcu(binary->module, unit, bias));) {
        if (dwarf_haspc(unit, address - *bias) > 0)
            break;
    }
    return unit;
}
