#include "libtrace/format/stack_table.h"

#include "support/memory.h"
#include "support/units.h"

#include <stdlib.h>
#include <string.h>

enum {
    NODES_PER_CHUNK = 1 << 16
};

_Static_assert(NODES_PER_CHUNK * 3 * NUMBER_MAX_BYTES <= COLUMN_MAX_SIZE, "the column fits");

void stack_table_free(struct stack_table *table)
{
    for (uint32_t i = 0; i < table->module_count; i++)
        free((char *)table->modules[i].path);
    free(table->modules);
    free(table->nodes);
    key_map_free(&table->ids);
    *table = (struct stack_table){0};
}

static bool append_module(struct stack_table *table, const struct trace_module *module,
                          struct error *error)
{
    if (table->module_count == TRACE_MAX_MODULES)
        return fail_with(error, "more than the limit of %s modules",
                         format_count(TRACE_MAX_MODULES).text);
    table->modules = xgrow(table->modules, &table->module_capacity, table->module_count + 1,
                           sizeof *table->modules);
    table->modules[table->module_count] = *module;
    table->modules[table->module_count++].path = xstrdup(module->path);
    return true;
}

static bool append_node(struct stack_table *table, struct stack_node node, struct error *error)
{
    if (node.module != TRACE_NO_MODULE && node.module >= table->module_count)
        return fail_with(error, "a frame names a module that is not listed");
    if (table->node_count == TRACE_MAX_STACKS)
        return fail_with(error, "more than the limit of %s different stack frames",
                         format_count(TRACE_MAX_STACKS).text);
    table->nodes =
        xgrow(table->nodes, &table->node_capacity, table->node_count + 1, sizeof *table->nodes);
    table->nodes[table->node_count++] = node;
    return true;
}

bool stack_table_add_module(struct stack_table *table, const struct trace_module *module,
                            uint32_t *index, struct error *error)
{
    if (module->build_id_size > TRACE_MAX_BUILD_ID)
        return fail_with(error, "a build id is over the limit of %d bytes", TRACE_MAX_BUILD_ID);
    for (*index = 0; *index < table->module_count; ++*index) {
        const struct trace_module *known = &table->modules[*index];
        if (known->build_id_size == module->build_id_size &&
            memcmp(known->build_id, module->build_id, module->build_id_size) == 0 &&
            strcmp(known->path, module->path) == 0)
            return true;
    }
    return append_module(table, module, error);
}

/* Nodes with the same hash take the keys after it. */
static uint64_t first_key(struct stack_node node)
{
    return key_map_mix(node.address) ^ ((uint64_t)node.module << 32 | node.caller);
}

void stack_table_index(struct stack_table *table)
{
    for (uint32_t id = 1; id <= table->node_count; id++) {
        uint64_t key = first_key(table->nodes[id - 1]);
        while (key_map_get(&table->ids, key) != KEY_MAP_ABSENT)
            key++;
        key_map_put(&table->ids, key, id);
    }
}

static bool intern_node(struct stack_table *table, struct stack_node node, uint32_t *id,
                        struct error *error)
{
    uint64_t key = first_key(node);
    for (; (*id = key_map_get(&table->ids, key)) != KEY_MAP_ABSENT; key++) {
        const struct stack_node *known = &table->nodes[*id - 1];
        if (known->address == node.address && known->module == node.module &&
            known->caller == node.caller)
            return true;
    }
    if (!append_node(table, node, error))
        return false;
    *id = table->node_count;
    key_map_put(&table->ids, key, *id);
    return true;
}

bool stack_table_add_stack(struct stack_table *table, struct trace_stack stack, uint32_t *id,
                           struct error *error)
{
    *id = 0;
    size_t depth = stack.depth < TRACE_MAX_STACK_DEPTH ? stack.depth : TRACE_MAX_STACK_DEPTH;
    while (depth > 0) {
        const struct trace_frame *frame = &stack.frames[--depth];
        if (!intern_node(table, (struct stack_node){frame->address, frame->module, *id}, id, error))
            return false;
    }
    return true;
}

static void put_nodes(struct stack_table *table, struct chunk_output *output)
{
    struct buffer column = {0};
    for (int i = 0; i < NODES_PER_CHUNK && table->nodes_written < table->node_count; i++) {
        const struct stack_node *node = &table->nodes[table->nodes_written++];
        buffer_put_number(&column, node->caller ? table->nodes_written - node->caller : 0);
        buffer_put_number(&column, node->module == TRACE_NO_MODULE ? 0 : node->module + 1);
        buffer_put_number(&column, node->address);
    }
    chunk_put_column(output, &column);
    buffer_free(&column);
}

bool stack_table_write(struct stack_table *table, struct chunk_output *output, uint32_t image,
                       struct error *error)
{
    while (table->modules_written < table->module_count) {
        const struct trace_module *module = &table->modules[table->modules_written++];
        buffer_put_string(&output->payload, module->path);
        buffer_put_number(&output->payload, module->build_id_size);
        buffer_put_bytes(&output->payload, module->build_id, module->build_id_size);
        if (!chunk_write(output, CHUNK_MODULE, image, error))
            return false;
    }
    while (table->nodes_written < table->node_count) {
        put_nodes(table, output);
        if (!chunk_write(output, CHUNK_STACKS, image, error))
            return false;
    }
    return true;
}

bool stack_table_read_module(struct stack_table *table, struct cursor *payload, struct error *error)
{
    char *path = cursor_string(payload);
    struct cursor build_id = cursor_take(payload, cursor_number_to(payload, TRACE_MAX_BUILD_ID));
    struct trace_module module = {.path = path, .build_id_size = cursor_left(&build_id)};
    memcpy(module.build_id, build_id.next, module.build_id_size);
    bool done = payload->failed ? fail_with(error, "a module's description is unreadable")
                                : append_module(table, &module, error);
    free(path);
    return done;
}

static bool read_node(struct stack_table *table, struct cursor *column, struct error *error)
{
    uint32_t distance = (uint32_t)cursor_number_to(column, table->node_count);
    struct stack_node node = {.caller = distance ? table->node_count + 1 - distance : 0};
    node.module = (uint32_t)cursor_number_to(column, table->module_count) - 1;
    node.address = cursor_number(column);
    return column->failed ? fail_with(error, "a stack frame is unreadable")
                          : append_node(table, node, error);
}

bool stack_table_read_stacks(struct stack_table *table, struct cursor *payload,
                             ZSTD_DCtx **decompressor, struct error *error)
{
    struct buffer bytes = {0};
    bool done = chunk_take_column(payload, decompressor, &bytes, error);
    for (struct cursor column = buffer_cursor(&bytes); done && cursor_left(&column) > 0;)
        done = read_node(table, &column, error);
    buffer_free(&bytes);
    return done;
}

size_t stack_table_frames(const struct stack_table *table, uint32_t id, struct trace_frame *frames,
                          size_t most)
{
    size_t depth = 0;
    for (; id != 0 && depth < most; id = table->nodes[id - 1].caller)
        frames[depth++] =
            (struct trace_frame){table->nodes[id - 1].address, table->nodes[id - 1].module};
    return depth;
}
