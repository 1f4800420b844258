/* The linear model E x' = A x + B u, y = C x + D u, as a unit of FMI 2.0.
 *
 * Each matrix is a sum of fixed parts, times coefficients that may depend on the parameters p.
 * model.h has the sizes, the coefficients and the parts, by rows. A is block diagonal, and only its
 * blocks are stored, one after the other. E is the identity if it has no terms; else A is one block.
 */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"
#include "model.h"

/* The value references count the inputs, the outputs, the states, their derivatives and
 * the parameters. */
#define FIRST_OUTPUT INPUTS
#define FIRST_STATE (FIRST_OUTPUT + OUTPUTS)
#define FIRST_RATE (FIRST_STATE + STATES)
#define FIRST_PARAMETER (FIRST_RATE + STATES)
#define VARIABLES (FIRST_PARAMETER + PARAMETERS)

/* With a norm of at most 1/2, the first term that is left out is below rounding. */
#define TAYLOR_TERMS 16

typedef struct {
    double values[VARIABLES];
    /* The matrices for the parameters. A and B have been multiplied by the inverse of E. */
    double A[ENTRIES + 1], B[STATES * INPUTS + 1], C[OUTPUTS * STATES + 1], D[OUTPUTS * INPUTS];
    int is_assembled;
    int is_current; /* Whether the outputs and derivatives belong to the inputs and states. */
    double step;    /* The step h for which the next two hold. They are stored as A is. */
    double change[ENTRIES + 1];   /* exp(A h) - I, which keeps the digits of slow modes. */
    double integral[ENTRIES + 1]; /* The integral of exp(A t) from 0 to h. */
    double work[ENTRIES + 1];
} Unit;

/* Add the product of a matrix and a vector to the result. */
static void add_product(int rows, int columns, const double *matrix, const double *vector,
                        double *result) {
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < columns; j++) result[i] += matrix[i * columns + j] * vector[j];
}

/* The same for a matrix that is stored as A is. */
static void add_block_product(const double *blocks, const double *vector, double *result) {
    for (int block = 0; block < BLOCKS; block++) {
        int n = SIZES[block];
        add_product(n, n, blocks, vector, result);
        blocks += n * n;
        vector += n;
        result += n;
    }
}

static void multiply(int n, const double *left, const double *right, double *result) {
    memset(result, 0, n * n * sizeof(double));
    for (int i = 0; i < n; i++)
        for (int k = 0; k < n; k++)
            for (int j = 0; j < n; j++) result[i * n + j] += left[i * n + k] * right[k * n + j];
}

/* Compute both matrices for one block: by a series for a short step, which is then doubled. */
static void discretise(int n, const double *block, double step, double *change, double *integral,
                       double *work) {
    double norm = 0;
    int doublings = 0;
    for (int i = 0; i < n * n; i++) norm += block[i] < 0 ? -block[i] : block[i];
    for (; norm * step > 0.5; doublings++) step /= 2;

    memset(integral, 0, n * n * sizeof(double));
    for (int term = TAYLOR_TERMS; term > 0; term--) {
        multiply(n, block, integral, work);
        for (int i = 0; i < n; i++) work[i * n + i] += 1;
        for (int i = 0; i < n * n; i++) integral[i] = work[i] * step / term;
    }
    multiply(n, block, integral, change);

    for (; doublings > 0; doublings--) {
        multiply(n, change, integral, work);
        for (int i = 0; i < n * n; i++) integral[i] = 2 * integral[i] + work[i];
        multiply(n, change, change, work);
        for (int i = 0; i < n * n; i++) change[i] = 2 * change[i] + work[i];
    }
}

static void add_up(int terms, int size, const double *coefficients, const double *parts,
                   double *sum) {
    memset(sum, 0, size * sizeof(double));
    for (int term = 0; term < terms; term++)
        for (int i = 0; i < size; i++) sum[i] += coefficients[term] * parts[term * size + i];
}

/* Swap two rows, divide the first by the pivot, and take its multiples from all others. */
static void eliminate(int row, int other, const double *factors, int columns, double *matrix) {
    double *pivots = matrix + row * columns;
    for (int j = 0; j < columns; j++) {
        double entry = matrix[other * columns + j];
        matrix[other * columns + j] = pivots[j];
        pivots[j] = entry / factors[row];
    }
    for (int i = 0; i < STATES; i++)
        for (int j = 0; j < columns && i != row; j++)
            matrix[i * columns + j] -= factors[i] * pivots[j];
}

/* Multiply A and B by the inverse of E, by Gauss-Jordan elimination with row pivoting. */
static void divide_by(double *E, Unit *unit) {
    double factors[STATES + 1];
    for (int k = 0; k < STATES; k++) {
        int best = k;
        for (int i = 0; i < STATES; i++) factors[i] = E[i * STATES + k];
        for (int i = k; i < STATES; i++)
            if (fabs(factors[i]) > fabs(factors[best])) best = i;
        factors[best] = E[k * STATES + k];
        factors[k] = E[best * STATES + k];
        eliminate(k, best, factors, STATES, E);
        eliminate(k, best, factors, STATES, unit->A);
        eliminate(k, best, factors, INPUTS, unit->B);
    }
}

static int is_finite(int size, const double *matrix) {
    for (int i = 0; i < size; i++)
        if (!(fabs(matrix[i]) < 1e300)) return 0;
    return 1;
}

/* Return 0 if the parameters give no model, as when E is singular. */
static int assemble(Unit *unit) {
    const double *p = unit->values + FIRST_PARAMETER;
    if (!unit->is_assembled) {
        double a[] = A_COEFFICIENTS, b[] = B_COEFFICIENTS, c[] = C_COEFFICIENTS;
        double d[] = D_COEFFICIENTS, e[] = E_COEFFICIENTS;
        add_up(A_TERMS, ENTRIES, a, A_PARTS, unit->A);
        add_up(B_TERMS, STATES * INPUTS, b, B_PARTS, unit->B);
        add_up(C_TERMS, OUTPUTS * STATES, c, C_PARTS, unit->C);
        add_up(D_TERMS, OUTPUTS * INPUTS, d, D_PARTS, unit->D);
        add_up(E_TERMS, ENTRIES, e, E_PARTS, unit->work);
        if (E_TERMS) divide_by(unit->work, unit);
        unit->step = -1;
        unit->is_assembled = is_finite(ENTRIES, unit->A) && is_finite(STATES * INPUTS, unit->B) &&
                             is_finite(OUTPUTS * STATES, unit->C) &&
                             is_finite(OUTPUTS * INPUTS, unit->D);
    }
    return unit->is_assembled;
}

static int bring_up_to_date(Unit *unit) {
    const double *u = unit->values, *x = unit->values + FIRST_STATE;
    double *y = unit->values + FIRST_OUTPUT, *rates = unit->values + FIRST_RATE;
    if (unit->is_current) return 1;
    if (!assemble(unit)) return 0;
    memset(y, 0, OUTPUTS * sizeof(double));
    memset(rates, 0, STATES * sizeof(double));
    add_product(OUTPUTS, STATES, unit->C, x, y);
    add_product(OUTPUTS, INPUTS, unit->D, u, y);
    add_block_product(unit->A, x, rates);
    add_product(STATES, INPUTS, unit->B, u, rates);
    return unit->is_current = 1;
}

/* Co-simulation. The inputs are constant within a step, so a step of any length is exact. */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean is_final) {
    Unit *unit = c;
    double *x = unit->values + FIRST_STATE, load[STATES + 1] = {0}, change[STATES + 1] = {0};
    if (!(step >= 0 && step < 1e300) || !assemble(unit)) return fmi2Error;
    if (step != unit->step) {
        for (int block = 0, at = 0; block < BLOCKS; block++) {
            int n = SIZES[block];
            discretise(n, unit->A + at, step, unit->change + at, unit->integral + at, unit->work);
            at += n * n;
        }
        unit->step = step;
    }
    add_product(STATES, INPUTS, unit->B, unit->values, load);
    add_block_product(unit->integral, load, change);
    add_block_product(unit->change, x, change);
    for (int i = 0; i < STATES; i++) x[i] += change[i];
    unit->is_current = 0;
    return fmi2OK;
}

/* Model exchange. There are no events. */

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t count) {
    Unit *unit = c;
    if (count != STATES) return fmi2Error;
    for (int i = 0; i < STATES; i++) unit->values[FIRST_STATE + i] = x[i];
    unit->is_current = 0;
    return fmi2OK;
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t count) {
    Unit *unit = c;
    if (count != STATES) return fmi2Error;
    for (int i = 0; i < STATES; i++) x[i] = unit->values[FIRST_STATE + i];
    return fmi2OK;
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real rates[], size_t count) {
    Unit *unit = c;
    if (count != STATES || !bring_up_to_date(unit)) return fmi2Error;
    for (int i = 0; i < STATES; i++) rates[i] = unit->values[FIRST_RATE + i];
    return fmi2OK;
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real sizes[], size_t count) {
    for (size_t i = 0; i < count; i++) sizes[i] = 1;
    return fmi2OK;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *events) {
    memset(events, 0, sizeof(*events));
    return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean is_final,
                                       fmi2Boolean *has_event, fmi2Boolean *terminates) {
    *has_event = *terminates = fmi2False;
    return fmi2OK;
}

/* Both modes. */

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid,
                              fmi2String resources, const fmi2CallbackFunctions *callbacks,
                              fmi2Boolean is_visible, fmi2Boolean logs) {
    Unit *unit = guid && !strcmp(guid, MODEL_GUID) ? malloc(sizeof(Unit)) : NULL;
    if (unit) fmi2Reset(unit);
    return unit;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2Reset(fmi2Component c) {
    Unit *unit = c;
    memset(unit, 0, sizeof(Unit));
    memcpy(unit->values + FIRST_PARAMETER, START, PARAMETERS * sizeof(double));
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       fmi2Real values[]) {
    Unit *unit = c;
    if (!bring_up_to_date(unit)) return fmi2Error;
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= VARIABLES) return fmi2Error;
        values[i] = unit->values[references[i]];
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       const fmi2Real values[]) {
    Unit *unit = c;
    unit->is_current = 0;
    for (size_t i = 0; i < count; i++) {
        fmi2ValueReference k = references[i];
        int is_parameter = k >= FIRST_PARAMETER && k < VARIABLES;
        int is_state = k >= FIRST_STATE && k < FIRST_RATE;
        if (!(k < FIRST_OUTPUT || is_state || is_parameter)) return fmi2Error;
        if (is_parameter && unit->values[k] != values[i]) unit->is_assembled = 0;
        unit->values[k] = values[i];
    }
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    if (!*state && !(*state = malloc(sizeof(Unit)))) return fmi2Error;
    memcpy(*state, c, sizeof(Unit));
    return fmi2OK;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    memcpy(c, state, sizeof(Unit));
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    free(*state);
    *state = NULL;
    return fmi2OK;
}

/* The standard demands the remaining functions. A linear model has nothing to do in them, has no
 * variables of their types, or does not claim their abilities. */

#define RETURNS(status, name, ...) \
    fmi2Status name(__VA_ARGS__) { return status; }
#define WITHOUT_VARIABLES(name, type) \
    RETURNS(n ? fmi2Error : fmi2OK, name, fmi2Component c, const fmi2ValueReference r[], \
            size_t n, type values[])

RETURNS(fmi2OK, fmi2SetDebugLogging, fmi2Component c, fmi2Boolean logs, size_t n,
        const fmi2String categories[])
RETURNS(fmi2OK, fmi2SetupExperiment, fmi2Component c, fmi2Boolean has_tolerance,
        fmi2Real tolerance, fmi2Real start, fmi2Boolean has_stop, fmi2Real stop)
RETURNS(fmi2OK, fmi2EnterInitializationMode, fmi2Component c)
RETURNS(fmi2OK, fmi2ExitInitializationMode, fmi2Component c)
RETURNS(fmi2OK, fmi2Terminate, fmi2Component c)
RETURNS(fmi2OK, fmi2EnterEventMode, fmi2Component c)
RETURNS(fmi2OK, fmi2EnterContinuousTimeMode, fmi2Component c)
RETURNS(fmi2OK, fmi2SetTime, fmi2Component c, fmi2Real time)
RETURNS(fmi2OK, fmi2GetEventIndicators, fmi2Component c, fmi2Real indicators[], size_t n)

WITHOUT_VARIABLES(fmi2GetInteger, fmi2Integer)
WITHOUT_VARIABLES(fmi2GetBoolean, fmi2Boolean)
WITHOUT_VARIABLES(fmi2GetString, fmi2String)
WITHOUT_VARIABLES(fmi2SetInteger, const fmi2Integer)
WITHOUT_VARIABLES(fmi2SetBoolean, const fmi2Boolean)
WITHOUT_VARIABLES(fmi2SetString, const fmi2String)

RETURNS(fmi2Error, fmi2SerializedFMUstateSize, fmi2Component c, fmi2FMUstate state, size_t *size)
RETURNS(fmi2Error, fmi2SerializeFMUstate, fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[],
        size_t size)
RETURNS(fmi2Error, fmi2DeSerializeFMUstate, fmi2Component c, const fmi2Byte bytes[], size_t size,
        fmi2FMUstate *state)
RETURNS(fmi2Error, fmi2GetDirectionalDerivative, fmi2Component c,
        const fmi2ValueReference unknowns[], size_t m, const fmi2ValueReference knowns[], size_t n,
        const fmi2Real direction[], fmi2Real result[])
RETURNS(fmi2Error, fmi2SetRealInputDerivatives, fmi2Component c, const fmi2ValueReference r[],
        size_t n, const fmi2Integer orders[], const fmi2Real values[])
RETURNS(fmi2Error, fmi2GetRealOutputDerivatives, fmi2Component c, const fmi2ValueReference r[],
        size_t n, const fmi2Integer orders[], fmi2Real values[])
RETURNS(fmi2Error, fmi2CancelStep, fmi2Component c)
RETURNS(fmi2Discard, fmi2GetStatus, fmi2Component c, const fmi2StatusKind kind, fmi2Status *value)
RETURNS(fmi2Discard, fmi2GetRealStatus, fmi2Component c, const fmi2StatusKind kind, fmi2Real *value)
RETURNS(fmi2Discard, fmi2GetIntegerStatus, fmi2Component c, const fmi2StatusKind kind,
        fmi2Integer *value)
RETURNS(fmi2Discard, fmi2GetBooleanStatus, fmi2Component c, const fmi2StatusKind kind,
        fmi2Boolean *value)
RETURNS(fmi2Discard, fmi2GetStringStatus, fmi2Component c, const fmi2StatusKind kind,
        fmi2String *value)
