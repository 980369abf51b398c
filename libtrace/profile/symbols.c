#include "libtrace/profile/symbols.h"

#include "libtrace/profile/binary.h"
#include "libtrace/profile/demangle.h"
#include "support/key_map.h"
#include "support/memory.h"
#include "support/string_list.h"

#include <dwarf.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

struct module_names {
    bool was_tried;
    struct binary binary;
    struct key_map first_frames; /* places in `known`, by address */
};

struct frame_list {
    struct site_frame *frames;
    size_t count, capacity;
};

struct symbolizer {
    const struct trace_reader *reader;
    struct module_names *modules; /* with one more, for frames outside any module */
    uint32_t module_count;
    struct frame_list known; /* each address's frames, then one with no function */
    struct frame_list stack;
    struct string_list names, warnings;
};

struct symbolizer *symbolizer_create(const struct trace_reader *reader)
{
    struct symbolizer *symbolizer = xcalloc(1, sizeof *symbolizer);
    symbolizer->reader = reader;
    symbolizer->module_count = trace_reader_module_count(reader);
    symbolizer->modules = xcalloc(symbolizer->module_count + 1, sizeof *symbolizer->modules);
    return symbolizer;
}

void symbolizer_free(struct symbolizer *symbolizer)
{
    if (!symbolizer)
        return;
    for (uint32_t i = 0; i <= symbolizer->module_count; i++) {
        binary_close(&symbolizer->modules[i].binary);
        key_map_free(&symbolizer->modules[i].first_frames);
    }
    free(symbolizer->modules);
    free(symbolizer->known.frames);
    free(symbolizer->stack.frames);
    string_list_free(&symbolizer->names);
    string_list_free(&symbolizer->warnings);
    free(symbolizer);
}

const char *const *symbolizer_warnings(const struct symbolizer *symbolizer)
{
    return string_list_items(&symbolizer->warnings);
}

static void append(struct frame_list *list, struct site_frame frame)
{
    list->frames = xgrow(list->frames, &list->capacity, list->count + 1, sizeof *list->frames);
    list->frames[list->count++] = frame;
}

static const char *demangle(struct symbolizer *symbolizer, const char *symbol)
{
    char *name = demangle_symbol(symbol);
    return string_list_add(&symbolizer->names, name ? name : xstrdup("?"));
}

static const char *name_of_scope(Dwarf_Die *scope)
{
    static const unsigned names[] = {DW_AT_linkage_name, DW_AT_MIPS_linkage_name, DW_AT_name};
    const char *name = NULL;
    for (size_t i = 0; !name && i < COUNT_OF(names); i++) {
        Dwarf_Attribute attribute;
        name = dwarf_formstring(dwarf_attr_integrate(scope, names[i], &attribute));
    }
    return name;
}

static Dwarf_Word number_of_scope(Dwarf_Die *scope, unsigned name)
{
    Dwarf_Attribute attribute;
    Dwarf_Word number = 0;
    dwarf_formudata(dwarf_attr(scope, name, &attribute), &number);
    return number;
}

/* dwarf_getscopes does not look into namespaces, where clang and rustc put their functions. */
// NOLINTNEXTLINE(misc-no-recursion): `levels` bounds it
static bool find_innermost(Dwarf_Die *parent, Dwarf_Addr address, int levels, Dwarf_Die *innermost)
{
    Dwarf_Die child;
    for (int end = levels ? dwarf_child(parent, &child) : 1; !end;
         end = dwarf_siblingof(&child, &child)) {
        if (dwarf_haspc(&child, address) > 0) {
            *innermost = child;
            find_innermost(&child, address, levels - 1, innermost);
            return true;
        }
        int tag = dwarf_tag(&child);
        if ((tag == DW_TAG_namespace || tag == DW_TAG_structure_type) &&
            find_innermost(&child, address, levels - 1, innermost))
            return true;
    }
    return false;
}

/* The scopes around an address, innermost first, as they lie in the code. */
static int find_scopes(Dwarf_Die *unit, Dwarf_Addr address, Dwarf_Die **scopes)
{
    const int most_levels = 256;
    Dwarf_Die innermost;
    return find_innermost(unit, address, most_levels, &innermost)
               ? dwarf_getscopes_die(&innermost, scopes)
               : 0;
}

/* Adds the calls that were inlined at the address, and leaves `frame` at the outermost of them. */
static void add_inlined_frames(struct symbolizer *symbolizer, Dwarf_Die *unit, Dwarf_Addr address,
                               struct site_frame *frame)
{
    Dwarf_Line *line = dwarf_getsrc_die(unit, address);
    int line_number = 0;
    if (line && dwarf_lineno(line, &line_number) == 0) {
        frame->file = dwarf_linesrc(line, NULL, NULL);
        frame->line = (unsigned)line_number;
    }
    Dwarf_Files *files = NULL;
    dwarf_getsrcfiles(unit, &files, NULL);
    Dwarf_Die *scopes = NULL;
    int count = find_scopes(unit, address, &scopes);
    for (int i = 0; i < count && dwarf_tag(&scopes[i]) != DW_TAG_subprogram; i++) {
        const char *name = name_of_scope(&scopes[i]);
        if (dwarf_tag(&scopes[i]) != DW_TAG_inlined_subroutine || !name)
            continue;
        append(&symbolizer->known, (struct site_frame){demangle(symbolizer, name), frame->module,
                                                       frame->file, frame->line});
        frame->file =
            dwarf_filesrc(files, number_of_scope(&scopes[i], DW_AT_call_file), NULL, NULL);
        frame->line = (unsigned)number_of_scope(&scopes[i], DW_AT_call_line);
    }
    free(scopes);
}

static void describe_call(struct symbolizer *symbolizer, const struct binary *binary,
                          uint64_t return_address, struct site_frame *frame)
{
    /* The return address may already belong to the next line or function. */
    Dwarf_Addr address = return_address - 1;
    GElf_Off offset;
    GElf_Sym symbol;
    const char *name =
        dwfl_module_addrinfo(binary->module, address, &offset, &symbol, NULL, NULL, NULL);
    /* In a stripped file the nearest symbol may be a label far before the address. */
    if (name && *name && offset < symbol.st_size)
        frame->function = demangle(symbolizer, name);
    Dwarf_Addr bias;
    Dwarf_Die *unit = binary_find_unit(binary, address, &bias);
    if (unit)
        add_inlined_frames(symbolizer, unit, address - bias, frame);
}

static const struct binary *open_module(struct symbolizer *symbolizer, uint32_t index)
{
    struct module_names *module = &symbolizer->modules[index];
    struct error error;
    if (!module->was_tried &&
        !binary_open(&module->binary, trace_reader_module(symbolizer->reader, index), &error))
        string_list_add(&symbolizer->warnings,
                        xasprintf("%s; its frames are shown as addresses", error.message));
    module->was_tried = true;
    return module->binary.module ? &module->binary : NULL;
}

static void learn_frame(struct symbolizer *symbolizer, struct trace_frame recorded)
{
    struct site_frame frame = {0};
    if (recorded.module != TRACE_NO_MODULE) {
        frame.module = trace_reader_module(symbolizer->reader, recorded.module)->path;
        const struct binary *binary = open_module(symbolizer, recorded.module);
        if (binary)
            describe_call(symbolizer, binary, recorded.address, &frame);
    }
    if (!frame.function)
        frame.function =
            string_list_add(&symbolizer->names,
                            xasprintf("%s%s0x%" PRIx64, frame.module ? basename(frame.module) : "",
                                      frame.module ? "+" : "", recorded.address));
    append(&symbolizer->known, frame);
    append(&symbolizer->known, (struct site_frame){0});
}

const struct site_frame *symbolizer_name_stack(struct symbolizer *symbolizer, uint32_t stack,
                                               size_t most, size_t *count)
{
    struct trace_frame recorded[TRACE_MAX_STACK_DEPTH];
    size_t depth = trace_reader_stack(symbolizer->reader, stack, recorded,
                                      most < COUNT_OF(recorded) ? most : COUNT_OF(recorded));
    symbolizer->stack.count = 0;
    for (size_t i = 0; i < depth; i++) {
        uint32_t module =
            recorded[i].module == TRACE_NO_MODULE ? symbolizer->module_count : recorded[i].module;
        struct key_map *first_frames = &symbolizer->modules[module].first_frames;
        uint32_t place = key_map_get(first_frames, recorded[i].address);
        if (place == KEY_MAP_ABSENT) {
            place = (uint32_t)symbolizer->known.count;
            key_map_put(first_frames, recorded[i].address, place);
            learn_frame(symbolizer, recorded[i]);
        }
        for (; symbolizer->known.frames[place].function; place++)
            append(&symbolizer->stack, symbolizer->known.frames[place]);
    }
    *count = symbolizer->stack.count;
    return symbolizer->stack.frames;
}
