// xnnpack WINDOW THREADS SIDE

#include "mobilenet.h"
#include "timing.h"

static void infer(void *net) { network_run(net); }

int main(int argc, char **argv) {
    struct network net = network_new(atol(argv[2]), atol(argv[3]));
    report(infer, &net, atof(argv[1]));
    network_free(&net);
}
