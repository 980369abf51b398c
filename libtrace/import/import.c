#include "libtrace/import/import.h"

#include "libtrace/format/chunk.h"
#include "libtrace/import/log_reader.h"
#include "support/cleanup.h"
#include "support/memory.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void import_free(struct import *import)
{
    string_list_free(&import->warnings);
    string_list_free(&import->notes);
}

/* With one byte changed too: such a file is a damaged trace, and no log. */
static bool is_trace_magic(const uint8_t *bytes, size_t size)
{
    size_t matches = 0;
    for (size_t i = 0; i < size && i < TRACE_MAGIC_SIZE; i++)
        matches += bytes[i] == (uint8_t)TRACE_MAGIC[i];
    return matches >= TRACE_MAGIC_SIZE - 1;
}

static bool open_source(struct source **source, int descriptor, bool *is_trace, struct error *error)
{
    *source = source_from_descriptor(descriptor);
    if (!source_decompress(source, error) || !source_need(*source, TRACE_MAGIC_SIZE, error))
        return false;
    *is_trace = is_trace_magic(source_data(*source), source_size(*source));
    return *is_trace || source_decode_text(source, error);
}

bool import_log(struct import *import, int descriptor, struct trace_writer *writer,
                struct error *error)
{
    struct source *source;
    bool is_trace;
    bool done = open_source(&source, descriptor, &is_trace, error) &&
                (is_trace ? fail_with(error, "it is a heapreplay trace already")
                          : log_read(import, source, writer, error));
    source_close(source);
    return done || fail_within(error, "%s", import->name);
}

static FILE *create_nameless_file(struct error *error)
{
    char *folder = scratch_folder_create(NULL, error);
    if (!folder)
        return NULL;
    char *path = xasprintf("%s/trace", folder);
    FILE *file = fopen(path, "w+e");
    if (!file)
        error_format_errno(error, "cannot make %s", path);
    free(path);
    scratch_folder_remove(folder);
    return file;
}

static bool copy_trace(struct source *source, FILE *file, struct error *error)
{
    while (source_size(source) > 0 && !ferror(file)) {
        source->taken += fwrite(source_data(source), 1, source_size(source), file);
        if (!source_need(source, 1, error))
            return false;
    }
    return (fflush(file) == 0 && !ferror(file)) ||
           fail_errno(error, "cannot write a temporary copy");
}

static bool convert(struct import *import, int descriptor, FILE *file, struct error *error)
{
    struct source *source;
    bool is_trace;
    bool done = open_source(&source, descriptor, &is_trace, error);
    if (done && is_trace) {
        done = copy_trace(source, file, error);
    } else if (done) {
        struct trace_writer *writer = trace_writer_on_stream(file);
        if (log_read(import, source, writer, error)) {
            done = trace_writer_commit(writer, error);
        } else {
            trace_writer_discard(writer);
            done = false;
        }
    }
    source_close(source);
    return done || fail_within(error, "%s", import->name);
}

struct trace *import_open(struct import *import, int descriptor, struct error *error)
{
    uint8_t magic[TRACE_MAGIC_SIZE];
    ssize_t size = pread(descriptor, magic, sizeof magic, 0);
    if (size > 0 && is_trace_magic(magic, (size_t)size))
        return trace_open_descriptor(descriptor, import->name, error);

    FILE *file = create_nameless_file(error);
    int converted = -1;
    if (file && convert(import, descriptor, file, error)) {
        converted = fcntl(fileno(file), F_DUPFD_CLOEXEC, 0);
        if (converted < 0)
            error_format_errno(error, "cannot read %s", import->name);
    }
    if (file)
        fclose(file);
    close(descriptor);
    return converted < 0 ? NULL : trace_open_descriptor(converted, import->name, error);
}
