#include "support/output_file.h"

#include "support/cleanup.h"
#include "support/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int create_temporary(struct output_file *file, mode_t mode)
{
    static unsigned serial;
    const char *slash = strrchr(file->path, '/');
    int folder_length = slash ? (int)(slash + 1 - file->path) : 0;
    for (;;) {
        char *path =
            xasprintf("%.*s.heapreplay-%d-%u.tmp", folder_length, file->path, getpid(), serial++);
        cleanup_add_path(path);
        int descriptor = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, mode);
        if (descriptor >= 0) {
            file->temporary_path = path;
            return descriptor;
        }
        int cause = errno;
        cleanup_forget_path(path);
        free(path);
        errno = cause;
        if (cause != EEXIST)
            return -1;
    }
}

bool output_file_open(struct output_file *file, const char *path, mode_t mode, struct error *error)
{
    /* A link keeps pointing at the new contents. */
    char *target = realpath(path, NULL);
    *file = (struct output_file){.path = target ? target : xstrdup(path)};

    struct stat status;
    bool is_special = stat(path, &status) == 0 && !S_ISREG(status.st_mode);
    int descriptor = is_special ? open(path, O_WRONLY | O_CLOEXEC) : create_temporary(file, mode);
    if (descriptor >= 0)
        file->stream = fdopen(descriptor, "w");
    if (file->stream)
        return true;
    error_format_errno(error, "cannot write %s", path);
    if (descriptor >= 0)
        close(descriptor);
    output_file_discard(file);
    return false;
}

static bool finish_and_rename(struct output_file *file)
{
    FILE *stream = file->stream;
    if (fflush(stream) != 0 || ferror(stream))
        return false;
    file->stream = NULL;
    if (fclose(stream) != 0)
        return false;
    return !file->temporary_path || rename(file->temporary_path, file->path) == 0;
}

bool output_file_commit(struct output_file *file, struct error *error)
{
    bool done = finish_and_rename(file) || fail_errno(error, "cannot write %s", file->path);
    output_file_discard(file);
    return done;
}

void output_file_discard(struct output_file *file)
{
    if (file->stream)
        fclose(file->stream);
    if (file->temporary_path) {
        unlink(file->temporary_path);
        cleanup_forget_path(file->temporary_path);
    }
    free(file->temporary_path);
    free(file->path);
    *file = (struct output_file){0};
}

bool make_folders(const char *path, struct error *error)
{
    char *partial = xasprintf("%s/", path);
    int cause = *path ? 0 : ENOENT;
    for (char *slash = strchr(partial + 1, '/'); slash && !cause; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        struct stat status;
        if (mkdir(partial, 0777) != 0) {
            cause = errno == EEXIST ? ENOTDIR : errno;
            if (stat(partial, &status) == 0 && S_ISDIR(status.st_mode))
                cause = 0;
        }
        *slash = '/';
    }
    free(partial);
    errno = cause;
    return !cause || fail_errno(error, "cannot make the folder %s", path);
}
