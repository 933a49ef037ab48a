// Runs a MobileNet on whichever libpthreadpool.so.0 the loader finds, and prints a digest of the output.
//   LD_LIBRARY_PATH=PREFIX/lib/phasetree ./xnnpack [THREADS]

#include "mobilenet.h"

int main(int argc, char **argv) {
    struct network net = network_new(argc > 1 ? atol(argv[1]) : 0, 224);
    network_run(&net);

    const float *output = net.activations[net.layer_count];
    size_t count = net.side * net.side * net.channels;
    double sum = 0;
    uint64_t hash = 0;
    for (size_t i = 0; i < count; i++) sum += output[i];
    for (size_t i = 0; i < count * sizeof(float); i++) hash = hash * 1000003 + ((const unsigned char *)output)[i];
    printf("mean %.6f, hash %016llx\n", sum / count, (unsigned long long)hash);
    network_free(&net);
}
