/* An image's modules and call stacks, and their chunks. Stacks share their callers: each is one
 * frame on top of an earlier stack, so the table is a tree, and a stack's id is its place in the
 * table, from 1. A zeroed table is empty. */
#pragma once

#include "libtrace/format/chunk.h"
#include "libtrace/format/image.h"
#include "support/key_map.h"

struct stack_node {
    uint64_t address;
    uint32_t module;
    uint32_t caller; /* an earlier id, or 0 */
};

struct stack_table {
    struct trace_module *modules;
    struct stack_node *nodes;
    size_t module_capacity, node_capacity;
    uint32_t module_count, node_count;
    /* While writing: */
    uint32_t modules_written, nodes_written;
    struct key_map ids; /* by a hash of the node */
};

void stack_table_free(struct stack_table *table);

bool stack_table_add_module(struct stack_table *table, const struct trace_module *module,
                            uint32_t *index, struct error *error);
bool stack_table_add_stack(struct stack_table *table, struct trace_stack stack, uint32_t *id,
                           struct error *error);

/* Writes the modules and stacks added since the last call. */
bool stack_table_write(struct stack_table *table, struct chunk_output *output, uint32_t image,
                       struct error *error);

bool stack_table_read_module(struct stack_table *table, struct cursor *payload,
                             struct error *error);
bool stack_table_read_stacks(struct stack_table *table, struct cursor *payload,
                             ZSTD_DCtx **decompressor, struct error *error);

/* After reading, lets stacks be added to those that were read. */
void stack_table_index(struct stack_table *table);

/* Returns how many frames it filled in. */
size_t stack_table_frames(const struct stack_table *table, uint32_t id, struct trace_frame *frames,
                          size_t most);
