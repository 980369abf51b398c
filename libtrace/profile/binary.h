/* One recorded module, opened with libdw together with its separate debug information. Only local
 * files are looked at: libdw's standard callbacks would also ask debuginfod servers. */
#pragma once

#include "libtrace/format/image.h"
#include "support/error.h"

#include <elfutils/libdwfl.h>

struct binary {
    Dwfl *session;
    Dwfl_Module *module; /* at the addresses of its ELF file */
};

/* Fails, leaving the binary zeroed, when the file is gone or is not the one recorded. */
bool binary_open(struct binary *binary, const struct trace_module *recorded, struct error *error);

/* Harmless on a zeroed binary. */
void binary_close(struct binary *binary);

/* The compilation unit that holds the address, or NULL. DWARF addresses are less by *bias. */
Dwarf_Die *binary_find_unit(const struct binary *binary, Dwarf_Addr address, Dwarf_Addr *bias);
