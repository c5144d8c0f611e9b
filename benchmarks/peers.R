# Runs one job of peers.py: Rscript peers.R FOLDER. Each call converts alpha to the peer's lambda,
# and returns a function that extracts one column of intercept and slopes for each alpha.
folder <- commandArgs(trailingOnly = TRUE)[1]
job <- lapply(as.data.frame(read.dcf(file.path(folder, "job"))), type.convert, as.is = TRUE)
numbers <- function(name, size) readBin(file.path(folder, name), "double", size)
X <- matrix(numbers("X", job$n * job$p), job$n, job$p)
y <- numbers("y", job$n)
alphas <- numbers("alphas", job$n_alphas)
intercept <- job$fit_intercept == 1
with_intercept <- function(beta) if (nrow(beta) == job$p) rbind(0, beta) else beta

calls <- list(
  hqreg_path = function() {
    # Its Huber loss is ours divided by delta.
    fit <- if (job$loss == "huber") {
      hqreg::hqreg_raw(X, y, method = "huber", gamma = job$shape, alpha = job$l1_ratio,
                       lambda = alphas / job$shape, intercept = intercept)
    } else if (job$loss == "quantile") {
      hqreg::hqreg_raw(X, y, method = "quantile", tau = job$shape, alpha = job$l1_ratio,
                       lambda = alphas, intercept = intercept)
    } else {
      hqreg::hqreg_raw(X, y, method = "ls", alpha = job$l1_ratio, lambda = alphas,
                       intercept = intercept)
    }
    function() with_intercept(fit$beta)
  },
  rome_path = function() {
    fit <- rome::rome.adaptive(y, X, delta = job$shape, lambda = alphas)
    function() with_intercept(fit$beta)
  },
  glmnet_path = function() {
    fit <- glmnet::glmnet(X, y, lambda = alphas, intercept = intercept, standardize = FALSE)
    function() as.matrix(coef(fit))
  },
  hdqr_path = function() {
    fit <- hdqr::hdqr(X, y, tau = job$shape, lambda = alphas, standardize = FALSE)
    function() rbind(as.vector(fit$b0), as.matrix(fit$beta))
  },
  quantreg_path = function() {
    design <- cbind(1, X)
    beta <- sapply(alphas, function(alpha) {
      lambda <- c(0, rep(2 * job$n * alpha, job$p))
      quantreg::rq.fit.lasso(design, y, tau = job$shape, lambda = lambda)$coefficients
    })
    function() beta
  },
  hrqglas_path = function() {
    group <- (seq_len(job$p) - 1) %/% job$group_size + 1
    fit <- if (job$loss == "huber") {
      hrqglas::hrq_glasso(X, y, group, method = "mean", gamma = job$shape, scalex = FALSE,
                          lambda = alphas / (2 * job$shape), lambda.discard = FALSE)
    } else {
      hrqglas::hrq_glasso(X, y, group, tau = job$shape, scalex = FALSE, lambda = alphas,
                          lambda.discard = FALSE)
    }
    function() as.matrix(fit$beta)
  },
  glmnet_cv = function() {
    fit <- glmnet::cv.glmnet(X, y, nfolds = job$folds)
    function() as.matrix(coef(fit, s = "lambda.min"))
  },
  hqreg_cv = function() {
    fit <- hqreg::cv.hqreg(X, y, method = job$loss, nfolds = job$folds)
    function() coef(fit, lambda = "lambda.min")
  },
  conquer_cv = function() {
    fit <- conquer::conquer.cv.reg(X, y, penalty = "lasso", kfolds = job$folds)
    function() if (is.null(fit$coeff.min)) fit$coeff else fit$coeff.min
  },
  hdqr_cv = function() {
    fit <- hdqr::cv.hdqr(X, y, tau = 0.5, nfolds = job$folds)
    function() as.matrix(coef(fit, s = "lambda.min"))
  },
  hdhuber_cv = function() {
    fit <- hdhuber::cv.hdhuber(X, y, delta = 1.345, nfolds = job$folds)
    function() as.matrix(coef(fit, s = "lambda.min"))
  },
  robustHD_cv = function() {
    lambda <- seq(0.02, 0.4, length.out = 10)
    fit <- robustHD::sparseLTS(X, y, lambda = lambda, mode = "fraction")
    function() coef(fit)
  },
  robustbase_cv = function() {
    stopifnot(job$n > job$p + 1)
    fit <- robustbase::lmrob(y ~ X)
    function() ifelse(is.na(coef(fit)), 0, coef(fit))
  },
  robustHD_raw = function() {
    # Its alpha sets h = floor((n + 1) alpha), and its loss is twice ours.
    fit <- robustHD::sparseLTS(X, y, lambda = 2 * alphas, normalize = FALSE, alpha = 0.75)
    function() coef(fit, fit = "raw")
  },
  pense_cv = function() {
    fit <- pense::pense_cv(X, y, alpha = 1, cv_k = job$folds)
    function() coef(fit, lambda = "min")
  },
  heavylasso_cv = function() {
    fit <- heavylasso::cv_expLasso(X, y, lambdas = 1:50, nfolds = job$folds, tau = 0.1)
    function() c(0, fit$beta_best)
  }
)

suppressPackageStartupMessages(library(job$peer, character.only = TRUE))
call <- calls[[paste(job$peer, job$task, sep = "_")]]
invisible(file.create(file.path(folder, "ready")))
times <- numeric()
repeat {
  set.seed(job$seed)
  start <- Sys.time()
  extract <- call()
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  if (length(times) >= job$repeats || sum(times) + min(times) > job$budget) break
}
writeBin(c(min(times), as.double(extract())), file.path(folder, "result"))
