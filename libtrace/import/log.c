#include "libtrace/import/log.h"

#include "support/memory.h"
#include "support/units.h"

#include <stdarg.h>
#include <stdlib.h>

struct log_process *log_process(struct log *log, uint64_t pid)
{
    uint32_t index = key_map_get(&log->process_of_pid, pid);
    if (index != KEY_MAP_ABSENT)
        return &log->processes[index];
    if (log->process_count == LOG_MAX_PROCESSES) {
        error_format(log->error, "more than the limit of %s processes",
                     format_count(LOG_MAX_PROCESSES).text);
        return NULL;
    }
    log->processes = xgrow(log->processes, &log->process_capacity, log->process_count + 1,
                           sizeof *log->processes);
    key_map_put(&log->process_of_pid, pid, (uint32_t)log->process_count);
    log->processes[log->process_count].pid = pid;
    return &log->processes[log->process_count++];
}

void log_exec(struct log_process *process)
{
    string_list_free(&process->command);
    process->image = 0;
}

static bool begin_image(struct log *log, struct log_process *process)
{
    if (log->image_count == LOG_MAX_PROCESSES)
        return fail_with(log->error, "more than the limit of %s processes",
                         format_count(LOG_MAX_PROCESSES).text);
    struct trace_origin origin = {log->format, string_list_items(&process->command), process->pid,
                                  .parent_pid = process->parent_pid};
    struct image_writer *writer = image_writer_begin(log->writer, &origin, log->error);
    if (!writer)
        return false;
    log->images =
        xgrow(log->images, &log->image_capacity, log->image_count + 1, sizeof *log->images);
    struct log_image *image = &log->images[log->image_count++];
    *image = (struct log_image){.writer = writer, .builder = trace_builder_create(writer)};
    trace_builder_expect(image->builder, log->late_releases);
    process->image = (uint32_t)log->image_count;
    return true;
}

static int hex_digits(uint64_t number)
{
    return number ? (67 - __builtin_clzll(number)) / 4 : 0;
}

/* A last line with no line end may be whole or cut. Cut inside an address, it frees what is not
 * live, or gives a result that is shorter than any before. */
static enum line_result check_last_line(struct log *log, const struct log_process *process,
                                        const struct trace_call *call)
{
    if (!process->image || call->kind == CALL_THREAD_END)
        return LINE_READ;
    if (call->kind != CALL_FREE) {
        bool frees = call->kind == CALL_REALLOC && call->size == 0;
        return frees || hex_digits(call->address) >= hex_digits(log->lowest_address)
                   ? LINE_READ
                   : LINE_UNREADABLE;
    }
    struct trace_builder *builder = log->images[process->image - 1].builder;
    if (trace_builder_is_live(builder, call->old_address))
        return LINE_READ;
    if (!trace_builder_flush(builder, log->error))
        return LINE_FAILED;
    return trace_builder_is_live(builder, call->old_address) ? LINE_READ : LINE_UNREADABLE;
}

static bool has_failed(const struct trace_call *call)
{
    bool frees = call->kind == CALL_REALLOC && call->old_address && call->size == 0;
    return call->kind <= CALL_REALLOC && !call->address && !frees;
}

enum line_result log_call(struct log *log, uint64_t pid, const struct trace_call *call)
{
    struct log_process *process = log_process(log, pid);
    if (!process)
        return LINE_FAILED;
    enum line_result result =
        log->line_is_unterminated ? check_last_line(log, process, call) : LINE_READ;
    if (result != LINE_READ)
        return result;
    if (!process->image && !begin_image(log, process))
        return LINE_FAILED;

    struct log_image *image = &log->images[process->image - 1];
    log->calls++;
    if (call->address && (call->address < log->lowest_address || !log->lowest_address))
        log->lowest_address = call->address;
    if (call->kind == CALL_FREE && !call->old_address)
        image->null_frees++;
    else if (has_failed(call))
        image->failed_calls++;
    else if (!trace_builder_add(image->builder, call, log->error))
        return LINE_FAILED;
    /* So that the refusal names this line, and not a later one. */
    bool is_past_limit =
        call->size > TRACE_MAX_BLOCK_SIZE || call->alignment > TRACE_MAX_BLOCK_SIZE / 2;
    return !is_past_limit || trace_builder_flush(image->builder, log->error) ? LINE_READ
                                                                             : LINE_FAILED;
}

bool log_is_live(const struct log *log, uint64_t pid, uint64_t address)
{
    uint32_t index = key_map_get(&log->process_of_pid, pid);
    uint32_t image = index == KEY_MAP_ABSENT ? 0 : log->processes[index].image;
    return image && trace_builder_is_live(log->images[image - 1].builder, address);
}

void log_note(struct log *log, const char *format, ...)
{
    char note[512];
    va_list values;
    va_start(values, format);
    vsnprintf(note, sizeof note, format, values);
    va_end(values);
    for (size_t i = 0; i < log->notes.count; i++) {
        if (strcmp(log->notes.items[i], note) == 0)
            return;
    }
    string_list_add(&log->notes, xstrdup(note));
}

uint64_t log_product(uint64_t count, uint64_t size)
{
    uint64_t product;
    return __builtin_mul_overflow(count, size, &product) ? UINT64_MAX : product;
}

static void note_left_out(const struct log_image *image, uint64_t count, const char *what)
{
    if (count == 0)
        return;
    char *note = xasprintf("%s left out: %s", what, format_count(count).text);
    image_writer_add_note(image->writer, note);
    free(note);
}

bool log_finish(struct log *log, uint64_t *events)
{
    for (size_t i = 0; i < log->image_count; i++) {
        struct log_image *image = &log->images[i];
        for (size_t note = 0; note < log->notes.count; note++)
            image_writer_add_note(image->writer, log->notes.items[note]);
        note_left_out(image, image->null_frees, "frees of NULL");
        note_left_out(image, image->failed_calls, "failed calls");
        if (log->incomplete)
            image_writer_mark_incomplete(image->writer, log->incomplete);

        struct trace_builder *builder = image->builder;
        struct trace_counts counts;
        image->builder = NULL;
        if (!trace_builder_finish(builder, log->error) ||
            !image_writer_finish(image->writer, &counts, log->error))
            return false;
        *events += counts.events;
    }
    return true;
}

void log_free(struct log *log)
{
    for (size_t i = 0; i < log->image_count; i++)
        trace_builder_discard(log->images[i].builder);
    for (size_t i = 0; i < log->process_count; i++)
        string_list_free(&log->processes[i].command);
    free(log->images);
    free(log->processes);
    key_map_free(&log->process_of_pid);
    string_list_free(&log->notes);
    free(log->incomplete);
}
