// The directives whose values have a syntax of their own. Each is a Directive::Normalizer.
#pragma once

#include "node/engine/config/directives.h"

namespace redoubt {

using ValueWords = std::vector<std::string>;

Status ClampBacklogSize(ValueWords& words, const DirectiveValue& current);
Status ClampHz(ValueWords& words, const DirectiveValue& current);
Status NormalizeAddresses(ValueWords& words, const DirectiveValue& current);
Status NormalizeBind(ValueWords& words, const DirectiveValue& current);
Status NormalizeEventClasses(ValueWords& words, const DirectiveValue& current);
Status NormalizeOomScores(ValueWords& words, const DirectiveValue& current);
// Classes that `words` leave out keep their current limits.
Status NormalizeOutputLimits(ValueWords& words, const DirectiveValue& current);
Status NormalizePercentiles(ValueWords& words, const DirectiveValue& current);
Status NormalizeReplicaOf(ValueWords& words, const DirectiveValue& current);
Status NormalizeSave(ValueWords& words, const DirectiveValue& current);
Status NormalizeShutdownOptions(ValueWords& words, const DirectiveValue& current);
Status RequireFileName(ValueWords& words, const DirectiveValue& current);
Status RequireHostName(ValueWords& words, const DirectiveValue& current);
Status RequireZoneName(ValueWords& words, const DirectiveValue& current);

}  // namespace redoubt
