/* What the readers of the log formats share: the processes of the log being imported, each an
 * image with its builder, and the way a line's fate is told. */
#pragma once

#include "libtrace/format/builder.h"
#include "libtrace/import/text.h"
#include "support/key_map.h"
#include "support/string_list.h"

/* All stay open until the log ends, at a few KiB each. */
#define LOG_MAX_PROCESSES (1 << 16)

enum line_result {
    LINE_READ,       /* also one that belongs to the format and holds no call */
    LINE_FOREIGN,    /* where the format expects other text, such as the program's own output */
    LINE_UNREADABLE, /* it is counted and reported, and the import goes on */
    LINE_FAILED,     /* the import ends, with the log's error */
};

struct log_image {
    struct image_writer *writer;
    struct trace_builder *builder;
    uint64_t null_frees, failed_calls;
};

struct log_process {
    uint64_t pid, parent_pid;
    struct string_list command;
    uint32_t image; /* from 1; 0 until its first call */
};

struct log {
    const char *format;
    struct trace_writer *writer;
    struct error *error;
    enum late_releases late_releases; /* for the images that begin from here on */
    bool line_is_unterminated;
    uint64_t calls, lowest_address;
    struct log_process *processes;
    struct log_image *images;
    size_t process_count, process_capacity, image_count, image_capacity;
    struct key_map process_of_pid;
    struct string_list notes; /* for every image */
    char *incomplete;
};

struct log_format {
    const char *name;
    const char *note; /* what the format never tells */
    enum late_releases late_releases;
    size_t state_size; /* the state starts zeroed */
    /* Whether a line looks like this format's. The state is a scratch one, and is not closed. */
    bool (*recognises)(void *state, struct text line);
    /* Lines are trimmed, and never empty. */
    enum line_result (*read_line)(void *state, struct log *log, struct text line);
    /* Passes on the calls that are still held back. May be NULL. */
    enum line_result (*read_end)(void *state, struct log *log);
    /* Adds notes, and frees what the state holds. May be NULL. */
    void (*close)(void *state, struct log *log);
};

extern const struct log_format android_format, heaptrack_format, logalloc_format, mtrace_format,
    rep_format, valgrind_format;

/* NULL past the limit, with the error set. Valid until another process is met. */
struct log_process *log_process(struct log *log, uint64_t pid);

/* The process's next call begins a new image. */
void log_exec(struct log_process *process);

/* Passes a call on to its process's builder; a format without processes gives pid 0. */
enum line_result log_call(struct log *log, uint64_t pid, const struct trace_call *call);

/* For formats whose releases are never late. */
bool log_is_live(const struct log *log, uint64_t pid, uint64_t address);

/* Adds a sentence to every image, once. */
void log_note(struct log *log, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* A call's size from its count and size. An overflow gives a size that no call succeeds with. */
uint64_t log_product(uint64_t count, uint64_t size);

/* Finishes every image, and adds up their events. */
bool log_finish(struct log *log, uint64_t *events);
void log_free(struct log *log);
